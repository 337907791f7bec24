"""Takes a run. The CLI, the GUI and scripts are three thin clients of this.

`sequence.py` is the whole run, top to bottom.
"""

from labctl.sequencer.control import Control, Listener, Progress, State, StopRequested
from labctl.sequencer.sequence import Sequencer

__all__ = ["Control", "Listener", "Progress", "Sequencer", "State", "StopRequested"]

"""Takes a run, on a rig that the controller has made ready.

`sequence.py` is the whole run, top to bottom.
"""

from labctl.sequencer.control import Control, Listener, Progress, State, StopRequested
from labctl.sequencer.sequence import Sequencer

__all__ = ["Control", "Listener", "Progress", "Sequencer", "State", "StopRequested"]

"""The operator's window, a thin client of the sequencer.

`engine` is the thread that owns the rig, and knows no Qt. `window` reads what it posts.
"""

"""The half of the GUI that touches the rig. It imports no Qt and never waits for the window."""

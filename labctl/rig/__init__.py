"""The rig: its file, its devices taken together, and the playing of one shot."""

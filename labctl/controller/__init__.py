"""The one owner of an open rig. The command line, the window and scripts all call it."""

from labctl.controller.controller import Controller

__all__ = ["Controller"]

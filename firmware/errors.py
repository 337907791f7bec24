"""What the firmware package raises."""


class SettingError(ValueError):
    """A loop setting that the board cannot hold, or must not be given."""


class TableError(ValueError):
    """A table that the board cannot play."""


class HdlError(RuntimeError):
    """The Verilog could not be compiled."""


class HdlUnavailableError(HdlError):
    """This machine lacks a tool that compiles the Verilog."""

"""The one exception that this package raises for bad input."""


class ProtocolError(ValueError):
    """A protocol, a file or a value was refused. The message names the cause."""

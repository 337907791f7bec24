"""What drivers raise in place of the vendors' own exceptions."""


class DeviceError(RuntimeError):
    """A device is missing, refused a command or stopped answering."""


class RetakeError(DeviceError):
    """This record cannot be trusted. The device is fine and disarmed: take the shot again.

    `cause` is "no trigger", "stray trigger", "extra trigger", "short read", "read timeout" or
    "overflow".
    """

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause

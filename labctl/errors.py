"""The two ways in which labctl says no."""


class InputError(ValueError):
    """Bad input, refused before anything was energised or overwritten. The CLI exits with 2."""


class RunError(RuntimeError):
    """Work that began and could not be finished. The CLI exits with 1."""

"""Four of our packages have plain names, which a user's own files can easily take."""

import importlib.util
from pathlib import Path

_SIBLINGS = ("protocols", "firmware", "drivers", "simulator")


def refuse_shadowing() -> None:
    """Say which file is in the way, instead of failing later with a puzzling ImportError."""
    home = Path(__file__).resolve().parent.parent
    for name in _SIBLINGS:
        spec = importlib.util.find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != home / name:
            raise ImportError(
                f"{spec.origin} hides labctl's own {name!r} package. Rename it, or move your "
                "script out of its folder."
            )

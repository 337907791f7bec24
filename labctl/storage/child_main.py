"""The script that the writer process runs. Its arguments are where to find its dependencies."""

import signal
import sys
from pathlib import Path
from types import ModuleType


def main() -> None:
    # The parent decides when to stop, and still needs its writer while it does.
    for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    sys.path += sys.argv[1:]

    # Empty stand-ins let the modules beside this one load without labctl/__init__.py, which
    # would bring in Numba, SciPy and the vendor libraries.
    here = Path(__file__).parent
    for name, folder in (("labctl", here.parent), ("labctl.storage", here)):
        sys.modules[name] = ModuleType(name)
        sys.modules[name].__path__ = [str(folder)]

    from labctl.storage.child import serve

    serve()


if __name__ == "__main__":
    main()

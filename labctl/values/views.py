"""How values show themselves.

Labels and figures are made far above the values, which may not import them. So the values ask a
`Viewer`, and the package's root, which stands above every floor, says where to get one.
"""

from collections.abc import Callable
from typing import Any, Protocol


class Viewer(Protocol):
    def label(self, value: Any) -> str: ...

    def html(self, value: Any) -> str: ...

    def figures(self, value: Any) -> dict[str, Any]: ...

    def dataset(self, value: Any) -> Any: ...


viewer: Callable[[], Viewer] = NotImplemented
"""Set by `labctl/__init__.py`."""


class Viewable:
    """Shows itself in Jupyter, and gives its figures and its arrays."""

    def plot(self) -> dict[str, Any]:
        """Its Matplotlib figures by name, to show, restyle or save. A run's are its report's."""
        return viewer().figures(self)

    def to_xarray(self) -> Any:
        """Its arrays as an `xarray.Dataset`, labelled and with units. Needs `labctl[xarray]`."""
        return viewer().dataset(self)

    def _repr_html_(self) -> str:
        return viewer().html(self)

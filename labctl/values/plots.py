"""Fits as plain data, so that the window and the saved figures show the same thing."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Series:
    """Measurements are drawn as points, and fits as lines."""

    label: str
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    style: Literal["points", "line"] = "points"


@dataclass(frozen=True)
class Plot:
    """`name` can serve as a file's stem. The axis labels carry the units."""

    name: str
    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    log_x: bool = False
    log_y: bool = False
    equal_axes: bool = False

"""How a parameter or a context lies along an axis of the map."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.report.pages import style
from msafeopt.report.pages.render import show
from msafeopt.study.space import Space

FEW_VALUES = 20
"""Up to this many values of a discrete parameter are drawn as steps."""
_LEAST_BORDER = 0.04
"""Around the trials, as a share of the range: a little more than the longest step."""


class MapAxis:
    """*Coordinates* are the unit cube's and *places* the figure's. A word's place is its index."""

    def __init__(self, space: Space, index: int) -> None:
        self.index, self.name, self.axis = index, space.names[index], space.axes[index]
        self.layout: dict[str, Any] = {
            "title": {"text": style.label(self.name)},
            "type": "log" if self.axis.log else "linear",
        }
        if self.axis.discrete and len(values := self.axis.grid(FEW_VALUES + 1)) <= FEW_VALUES:
            self.layout["tickvals"] = self.places(values)
            self.layout["ticktext"] = [style.label(show(value), 20) for value in values]

    @property
    def stepped(self) -> bool:
        return "tickvals" in self.layout

    def places(self, values: Sequence[Any]) -> list[Any]:
        words = self.axis.values or []
        return [v if self.axis.numeric or v is None else words.index(v) for v in values]

    def places_at(self, coordinates: Floats) -> list[Any]:
        """None for a negative coordinate, which stands for nowhere."""
        return self.places([self.axis.decode(float(u)) if u >= 0 else None for u in coordinates])

    def spread(self, count: int) -> Floats:
        """Coordinates along the whole axis, in ascending order of their values."""
        return np.array([self.axis.encode(value) for value in self.axis.grid(count)])

    def around(self, tried: Floats, centre: float, count: int) -> Floats:
        """Like `spread`, over the coordinates `tried` and a border, with `centre` among them."""
        if self.stepped:
            return self.spread(FEW_VALUES)
        # A range may be far wider than anything that was tried.
        extent = float(np.ptp(tried))
        border = max(0.15 * extent, min(_LEAST_BORDER, extent or 1))
        low, high = max(tried.min() - border, 0), min(tried.max() + border, 1)
        gap = (high - low) / (count - 1)
        even = centre + gap * np.arange(
            round((low - centre) / gap), round((high - centre) / gap) + 1
        )
        even = self.axis.snap(even) if self.axis.discrete else np.clip(even, 0, 1)
        return np.unique(even)[:: -1 if self.axis.flipped else 1]

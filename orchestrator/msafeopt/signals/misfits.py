"""Whether a similar system, such as a simulator, ran the rig's experiment in the rig's units."""

from collections.abc import Mapping

import numpy as np

from msafeopt.signals.holds import Column, columns_in
from msafeopt.signals.response import Response

_SHORTEST, _LONGEST = 0.5, 10.0
"""Times the length of the rig's response. Beyond these it is another experiment, or unit."""
_ALIKE, _OTHER_SCALE = 0.8, 3.0
"""Curves that are so well correlated have one shape. In one unit, they are within this factor."""
_FAR_OFF = 20
"""Beyond this factor, half the likeness will do."""
_UNITS = {
    180 / np.pi: "degrees and radians",
    30 / np.pi: "rpm and rad/s",
    2 * np.pi: "radians and turns",
    1000.0: "millimetres and metres",
    100.0: "percent and shares",
}


@np.errstate(all="ignore")
def misfit(ours: Mapping[str, Response], theirs: Mapping[str, Response]) -> str | None:
    """How one of their series differs from ours in kind, if any does."""
    for name in (name for name in theirs if name in ours):
        here, there = ours[name], theirs[name]
        columns = [each.values.shape[1] for each in (there, here)]
        ends = [each.clock[-1] + each.delay for each in (there, here)]
        if columns[0] != columns[1]:
            return f"the series {name!r} has {columns[0]} columns there, and {columns[1]} here"
        if not _SHORTEST * ends[1] <= ends[0] <= _LONGEST * ends[1]:
            return f"the series {name!r} ends at {ends[0]:g} there, and at {ends[1]:g} here"
        lined_up = Response(here.clock, there.at(here.clock))
        pairs = zip(columns_in({name: here}), columns_in({name: lined_up}), strict=True)
        facts = [_other_unit(*pair) for pair in pairs if all(each.moves for each in pair)]
        # One joint's error may differ by any factor, under a load that a simulator lacks.
        if (found := [*filter(None, facts)]) and 2 * len(found) >= len(facts):
            return f"the series {name!r} {found[0]}"
    return None


def _other_unit(here: Column, there: Column) -> str | None:
    alike = np.corrcoef(here.values, there.values)[0, 1]
    factor, offset = (
        there.values.std() / here.values.std(),
        there.values.mean() - here.values.mean(),
    )
    if abs(alike) < (_ALIKE if max(factor, 1 / factor) < _FAR_OFF else _ALIKE / 2):
        return None
    if max(factor, 1 / factor) > _OTHER_SCALE:
        near = [
            words for size, words in _UNITS.items() if abs(abs(np.log(factor)) - np.log(size)) < 0.2
        ]
        return f"is {factor:.3g} times as large there as here" + "".join(
            f", as with {each}" for each in near
        )
    if alike < 0:
        return "has the other sign there"
    return f"is offset by {offset:.4g} there" if abs(offset) > _OTHER_SCALE * here.swing else None

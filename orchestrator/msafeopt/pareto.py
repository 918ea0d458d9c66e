"""Fronts and their hypervolume. A point is a tuple of gains: more is better in each."""

from collections.abc import Sequence

Gains = tuple[float, ...]


def unbeaten(points: Sequence[Gains]) -> list[int]:
    """The places of those that no other beats, by falling first gain. Of equals, the first."""
    kept: list[int] = []
    for at in sorted(range(len(points)), key=lambda at: [-gain for gain in points[at]]):
        if not any(_covers(points[other], points[at]) for other in reversed(kept)):
            kept.append(at)
    return kept


def hypervolume(points: Sequence[Gains], reference: Gains) -> float:
    """The volume between the reference and the points that beat it."""
    ahead = [p for p in points if all(a > b for a, b in zip(p, reference, strict=True))]
    ahead = [ahead[at] for at in unbeaten(ahead)]
    if len(reference) == 1 or not ahead:
        return ahead[0][0] - reference[0] if ahead else 0.0
    floors, total = [*(point[0] for point in ahead[1:]), reference[0]], 0.0
    for count, (point, floor) in enumerate(zip(ahead, floors, strict=True), 1):
        # With two objectives the last of a front reaches farthest in the second.
        slab = [each[1:] for each in ahead[(count - 1) * (len(reference) == 2) : count]]
        total += (point[0] - floor) * hypervolume(slab, reference[1:])
    return total


def _covers(first: Gains, second: Gains) -> bool:
    return all(a >= b for a, b in zip(first, second, strict=True))

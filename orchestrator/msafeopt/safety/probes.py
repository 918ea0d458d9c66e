"""Which parameters are due to be probed, and how far. `model/sizes.py` says what a probe is."""

from dataclasses import dataclass

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.evidence import PROBE
from msafeopt.model.metric import E_FOLDS, LEVEL
from msafeopt.model.output import Output
from msafeopt.model.sizes import PROBES_IN_A_SIZE, can_be_probed
from msafeopt.safety.known import Known
from msafeopt.safety.rigs import Box
from msafeopt.trial import Trial

NEAR_ZERO, NEARER = 1e-3, 30.0
"""A size may be wrong if it is under this share of its range, and that share is so many times
less than the others'. Where every range is far too wide, that says nothing."""
IDLE = 0.1
"""It is then probed if a change by its whole size would have less than this share of the strongest
parameter's effect on each objective, and would use less than this share of any slack.
Without that, a gain that starts near 0 closed 0.64 of the gap in place of 0.86, in 4 runs."""
PAUSE = 3
"""For each parameter: the results before that is asked. It doubles with each series of probes."""
_STALLED = 20
"""Results since a probe, after which its series has stalled, as against a rule."""


@dataclass(frozen=True)
class Probe:
    """One parameter may change by `length` of its own units, either way, from row `base`."""

    index: int
    base: int
    length: float

    def covers(self, known: Known, points: Floats) -> Mask:
        axis, ends = known.space.axes[self.index], known.evidence.asked[[self.base, self.base]]
        values = axis.numbers(ends[:, self.index]) + np.array([-self.length, self.length])
        ends[:, self.index] = axis.coordinates(values)
        box = Box(*np.sort(ends[:, : known.space.size], axis=0))
        alike = known.space.in_context(points, known.evidence.points[self.base, known.space.size :])
        return np.asarray(box.contains(points[:, : known.space.size]) & alike)


def due(known: Known) -> list[Probe]:
    if not known.posterior.sizes or not known.current.any():
        return []
    usable, found = known.rows[known.current], []
    anchors = known.anchors[known.current]
    recent = known.space.in_context(anchors, anchors[-1, known.space.size :])
    best = int(usable[np.where(recent, known.merits[known.current], -np.inf).argmax()])
    for index, size in known.posterior.sizes.items():
        if size.next_probe is not None:
            # A series that has stalled goes on from the best result.
            going = len(known.evidence) - size.last <= _STALLED + known.study.workers
            base = size.base if going and size.base is not None and size.base in usable else best
            found.append(Probe(index, base, size.next_probe))
        elif _may_be_larger(known, index, best) and _is_idle(known, index, best):
            found.append(Probe(index, best, _size(known, index, best) / PROBES_IN_A_SIZE))
    return found


def effect_of(known: Known, probe: Trial) -> float | None:
    """See `EFFECT`. What two runs of the start differ by is taken off. None without curves."""
    curves, base = known.local.curves, probe.notes[PROBE][1]
    if not (curves.has(probe.id) and curves.has(base) and len(rows := known.local.reference)):
        return None
    first, again = (curves.of(known.evidence.trials[row].id) for row in rows[[0, -1]])
    effects = [0.0]
    for name in curves.measured:
        before, after = curves.of(base)[name], curves.of(probe.id)[name]
        change, noise = np.abs([after - before, again[name] - first[name]]).max(axis=1)
        # A response that was at rest has no swing for a change to be a share of.
        swing = np.ptp(before, axis=0)
        effects += ((change - noise)[swing > 0] / swing[swing > 0]).tolist()
    return float(f"{max(effects):.3g}")


def _size(known: Known, index: int, row: int) -> float:
    value = known.space.axes[index].numbers(known.evidence.asked[row, index])
    return known.posterior.sizes[index].at(float(value))


def _may_be_larger(known: Known, index: int, row: int) -> bool:
    space, evidence, sizes = known.space, known.evidence, known.posterior.sizes
    rows = evidence.probes.get(space.names[index], [])
    series = len({evidence.trials[each].notes[PROBE][1] for each in rows})
    if len(evidence) - sizes[index].last <= PAUSE * space.size * 2**series:
        return False
    axes = space.axes
    shares = {at: _size(known, at, row) / (axes[at].high - axes[at].low) for at in sizes}
    own = shares.pop(index)
    alone = not shares or NEARER * own < np.median(list(shares.values()))
    return can_be_probed(space.axes[index]) and own < NEAR_ZERO and (alone or bool(rows))


def _is_idle(known: Known, index: int, row: int) -> bool:
    """Whether the parameter's steps are sure to do next to nothing, around this result."""
    width, feature = known.space.width, int(np.searchsorted(known.space.owners, index))
    starts = np.repeat(known.metric(known.evidence.points[[row]]), width, axis=0)
    ends = starts + LEVEL * np.eye(width, starts.shape[1])

    def effects(output: Output) -> tuple[float, Floats, Floats]:
        """Its level, and by feature the size and the doubt of a change by one factor of e."""
        level, rise, sd = output.change(starts, ends)
        return float(level[0]), np.abs(rise) / (E_FOLDS * LEVEL), sd / (E_FOLDS * LEVEL)

    for output in known.posterior.objectives:
        _, effect, doubt = effects(output)
        if effect[feature] + doubt[feature] > IDLE * effect.max():
            return False
    limits = map(effects, known.posterior.limits)
    return all(effect[feature] < IDLE * -level for level, effect, _ in limits)

"""The setting to recommend: certified now, never read past a limit, calm, and the best of those."""

from collections.abc import Iterator

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.evidence import Evidence
from msafeopt.model.output import Output
from msafeopt.pareto import unbeaten
from msafeopt.safety.known import CLEARLY, Known
from msafeopt.safety.safe_set import SafeSet
from msafeopt.safety.simulator import noisy
from msafeopt.study.region import Region
from msafeopt.study.space import SAME, Space

_FIRST_BATCH, _WEIGHED = 8, 256


def ranked(safe_set: SafeSet, context: Floats | None, among: Ints | None = None) -> Iterator[int]:
    """The rows that could be recommended, best first."""
    known = safe_set.known
    rows = _usable(known, context)
    if not len(rows := rows if among is None else np.intersect1d(rows, among)):
        return
    merits = _merits(safe_set, rows)
    merit = _as_compromises(safe_set, merits) if known.posterior.others else merits[:, 0]
    if known.posterior.others:
        merit += 10 * np.isin(rows, front(safe_set, context))
    rows = rows[np.argsort(-merit, kind="stable")]
    confirmed = rows[np.isin(rows, _confirmed(known))]
    yield from confirmed[safe_set.holds(known.evidence.points[confirmed])].tolist()
    rows, doubtful = rows[~np.isin(rows, confirmed)], list[int]()
    for batch in filter(len, np.split(rows, _FIRST_BATCH * 8 ** np.arange(5))):
        batch = batch[safe_set.holds(known.evidence.points[batch])]
        calm = _calm_around(safe_set, batch)
        yield from batch[calm].tolist()
        doubtful += batch[~calm].tolist()
    yield from doubtful


def _calm_around(safe_set: SafeSet, rows: Ints) -> Mask:
    """One calm reading may be luck, where the results around it ring."""
    if not (len(rows) and _on_curves(safe_set.known)):
        return np.ones(len(rows), dtype=bool)
    return safe_set.certificate.assess(safe_set.known.evidence.points[rows]).slack[:, -1] >= 0


def _on_curves(known: Known) -> bool:
    return (
        bool(known.local.shown.any() and known.current.any()) and not known.study.safety.simulator
    )


def _confirmed(known: Known) -> Ints:
    """The rows at the setting that a study with series measured again as its last trial."""
    evidence, last = known.evidence, len(known.evidence) - 1
    done = evidence.spent >= known.study.budget and _on_curves(known)
    return np.array(evidence.repeats.get(last, []) if done else [], dtype=np.intp)


def front(safe_set: SafeSet, context: Floats | None) -> list[int]:
    """The rows that could be recommended, and that no other such beats in every objective.

    As for the best, readings are corrected for drift, and with noise the estimates count.
    """
    known = safe_set.known
    evidence, rows = known.evidence, _usable(known, context)
    rows = rows[safe_set.holds(evidence.points[rows])]
    return [int(rows[at]) for at in unbeaten(list(map(tuple, _merits(safe_set, rows).tolist())))]


def _usable(known: Known, context: Floats | None) -> Ints:
    evidence, space = known.evidence, known.space
    usable = evidence.safe & ~known.rejected & space.in_context(evidence.points, context)
    if evidence.review.drifts:
        usable &= np.isin(np.arange(len(evidence)), known.rows[known.current])
    rings = known.rings
    barred = evidence.violated | (rings > CLEARLY) | known.sensitive
    for point in (*evidence.points[barred], *evidence.asked[barred]):
        usable &= ~at_setting(space, evidence, point)
    for wanted in (known.local.measured, rings <= 0):
        usable = usable & wanted if (usable & wanted).any() else usable
    if known.study.require:
        usable &= Region(known.study, space).holds(evidence.asked, given=True)
    return np.flatnonzero(usable)


def _merits(safe_set: SafeSet, rows: Ints) -> Floats:
    """(rows, objectives), in the user's units, turned so that more is better."""
    known, merits = safe_set.known, []
    evidence = known.evidence
    for index in np.flatnonzero(~evidence.limited).tolist():
        output, merit = known.posterior.outputs[index], evidence.readings[rows, index]
        if len(rows) and _on_curves(known):
            if repeats_differ(evidence, index):
                # The rest are too far behind for their noise to decide anything.
                order = np.argsort(-evidence.columns[index].sign * merit, kind="stable")
                leading = order[: _FIRST_BATCH * known.space.size]
                found = safe_set.certificate.assess(evidence.points[rows[leading]])
                merit[leading] = found.mean[:, index]
        elif len(rows) and _noisy(known, output):
            merit = output.mean(evidence.points[rows])
            # The rest are too far behind for their doubt to decide anything.
            leading = np.argsort(-merit, kind="stable")[:_WEIGHED]
            doubt = output.predict(evidence.points[rows[leading]]).sd / 2
            merit -= doubt.max()
            merit[leading] += doubt.max() - doubt
            merit = output.scale.to_user(merit)
        merits.append(evidence.columns[index].sign * merit)
    return np.column_stack(merits)


def _noisy(known: Known, objective: Output) -> bool:
    if known.study.safety.simulator:
        return noisy(known)
    return objective.fitted.noisy or repeats_differ(known.evidence, objective.column)


def _as_compromises(safe_set: SafeSet, merits: Floats) -> Floats:
    """The product of the gains on the start; where one is lost, the worst of them."""
    known, rows = safe_set.known, np.flatnonzero(safe_set.known.evidence.safe)
    starts = rows[safe_set.vouched(known.evidence.asked[rows])]
    started = known.study.seeds and len(starts)
    reference = _merits(safe_set, starts[:1])[0] if started else merits.min(axis=0)
    gains = (merits - reference) / (np.ptp(np.vstack([merits, reference]), axis=0) + 1e-300)
    worst = gains.min(axis=1)
    return np.asarray(np.where(worst > 0, gains.prod(axis=1), worst - 1 + 1e-9 * gains.sum(1)))


def at_setting(space: Space, evidence: Evidence, point: Floats) -> Mask:
    """The rows with this point's parameters, in a like context."""
    same = (np.abs(evidence.points - point)[:, : space.size] < SAME).all(axis=1)
    same |= (np.abs(evidence.asked - point)[:, : space.size] < SAME).all(axis=1)
    return np.asarray(same & space.in_context(evidence.points, point[space.size :]))


def repeats_differ(evidence: Evidence, index: int) -> bool:
    """Whether the objective is seen to be noisy, whatever a fit makes of it."""
    for later in evidence.repeats:
        first = evidence.rows.get(evidence.trials[later].repeat_of, later)
        if abs(evidence.readings[later, index] - evidence.readings[first, index]) > 0:
            return True
    return False

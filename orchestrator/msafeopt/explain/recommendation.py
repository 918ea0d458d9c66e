"""The setting to recommend: certified now, never read past a limit, calm, and the best of those."""

from collections.abc import Iterator

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.explain import LEADING, SAMPLE
from msafeopt.model.evidence import Evidence
from msafeopt.model.output import Output
from msafeopt.model.repeats import repeat_pairs, repeats_differ
from msafeopt.pareto import unbeaten
from msafeopt.safety.known import CLEARLY, Known
from msafeopt.safety.safe_set import SafeSet
from msafeopt.study.region import Region
from msafeopt.study.space import SAME, Space


def ranked(safe_set: SafeSet, context: Floats | None, among: Ints | None = None) -> Iterator[int]:
    """The rows that could be recommended, best first."""
    known = safe_set.known
    rows = _usable(known, context)
    if not len(rows := rows if among is None else np.intersect1d(rows, among)):
        return
    merits = _merits(safe_set, rows)
    merit = merits[:, 0]
    if known.posterior.others:
        merit = _as_compromises(safe_set, merits) + 10 * np.isin(rows, front(safe_set, context))
    rows, points = rows[np.argsort(-merit, kind="stable")], known.evidence.points
    confirmed = rows[np.isin(rows, _confirmed(known))]
    yield from confirmed[safe_set.holds(points[confirmed])].tolist()
    rows, doubtful = rows[~np.isin(rows, confirmed)], list[int]()
    # Certifying takes time, and most callers want only the first.
    for batch in np.split(rows, LEADING ** np.arange(1, 6)):
        batch = batch[safe_set.holds(points[batch])] if len(batch) else batch
        calm = np.ones(len(batch), dtype=bool)
        if len(batch) and _on_curves(known):
            # One calm reading may be luck, where the results around it ring.
            calm = safe_set.certificate.assess(points[batch]).slack[:, -1] >= 0
        yield from batch[calm].tolist()
        doubtful += batch[~calm].tolist()
    yield from doubtful


def _on_curves(known: Known) -> bool:
    shown = known.local.shown.any() and known.current.any()
    return bool(shown) and not known.study.safety.simulator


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
    evidence, points = known.evidence, known.evidence.points[rows]
    for output in known.posterior.objectives:
        merit, sign = evidence.readings[rows, output.column], evidence.columns[output.column].sign
        # Beyond the leaders, results are too far behind for their noise to decide anything.
        if len(rows) and _on_curves(known):
            if repeats_differ(evidence, output.column):
                leading = np.argsort(-sign * merit, kind="stable")[: LEADING * known.space.size]
                for model, at in known.local.of(rows[leading]):
                    inputs = known.local.inputs[rows[leading[at]]]
                    merit[leading[at]] = model.mean(inputs)[:, output.column]
        elif len(rows) and _is_noisy(known, output):
            means = output.mean(points)
            leading = np.argsort(-means, kind="stable")[:SAMPLE]
            sds = output.predict(points[leading]).sd
            doubts = np.full(len(rows), sds.max())
            doubts[leading] = sds
            merit = output.scale.to_user(means - doubts / 2)
        merits.append(sign * merit)
    return np.column_stack(merits)


def _is_noisy(known: Known, objective: Output) -> bool:
    """The user or a repeat can say. Else the fit must, though it may take a cliff for noise."""
    study, evidence, column = known.study, known.evidence, objective.column
    if study.model.noise.get(objective.name) or repeats_differ(evidence, column):
        return True
    repeated = len(repeat_pairs(evidence, column)[0]) > 0
    return not (repeated or study.safety.simulator) and objective.fitted.noisy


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

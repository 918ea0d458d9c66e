"""Single readings that are far too good to be true.

A reading is *suspect* if the others say that it should have been worse. It is in *doubt* if a model
fitted without the suspects is sure of that, and its nearest neighbours do not bear it out. A
reading that is far too bad is never doubted.
"""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.evidence import Evidence
from msafeopt.model.output import Output, Posterior
from msafeopt.model.refit import fit_output
from msafeopt.safety.trust_region import WRONG, step_of
from msafeopt.study import Study

SUSPECT_SDS, DOUBT_SDS, KEPT_SDS = 2.3, 6.0, 4.0
"""How far off a reading is: to be looked into, to come into doubt, and to stay there."""
SIZE = 0.15
"""The least error that matters, as a share of `Evidence.spans`."""
_FEWEST, _FEW = 4, 10
"""Results. Among few, a glitch passes for a slope, so the likeliest is always looked into."""
_MOST_SUSPECTS = 8
_MANY = 80
"""Results. After so many, one glitch hardly moves the fit, which will do to judge it by."""


def doubts(
    study: Study, evidence: Evidence, posterior: Posterior, *, all_rows: bool, in_bulk: bool
) -> tuple[dict[int, list[str]], dict[int, float]]:
    """By trial: the outputs in doubt, and the greatest error in standard deviations.

    Without `all_rows`, only the latest result can come into doubt. `in_bulk`: many have come at
    once, so the fit may have been misled by several.
    """
    before = evidence.review.doubts
    old = evidence.rows_of(before)
    suspect = _suspects(evidence, posterior, all_rows)
    new = np.flatnonzero(suspect.any(axis=1))
    if not len(rows := np.union1d(old, new)):
        return {}, {}
    settled = not in_bulk and len(evidence) > _MANY
    outputs = [
        _refitted(study, evidence, output, index, np.setdiff1d(posterior.rows, new), settled)
        if suspect[:, index].any()
        else output
        for index, output in enumerate(posterior.outputs)
    ]
    errors, sds = np.stack([_errors(evidence, o, i, rows) for i, o in enumerate(outputs)], axis=-1)
    size = 2 * SIZE if len(evidence) < _FEW else SIZE
    # Less is needed to stay in doubt than to come into it.
    was = np.isin(rows, old)[:, None]
    off = (sds > np.where(was, KEPT_SDS, DOUBT_SDS)) & (errors > np.where(was, size / 2, size))
    limited = evidence.limited
    off &= limited | was | (len(evidence) >= _FEW)
    off &= ~_read_before(evidence, rows)
    places = posterior.objective.metric(evidence.points)
    apart = cdist(places[rows], places)
    apart[np.arange(len(rows)), rows] = apart[:, evidence.failed] = np.inf
    found, strengths = {}, {}
    for at, row in enumerate(rows):
        if off[at].any() and not _borne_out(
            apart[at], rows, errors[:, off[at]], at, off[at, limited].any()
        ):
            # Bad news about a limit is kept, even from a result that is in doubt.
            named = zip(evidence.outputs, ~limited | (errors[at] > 0), strict=True)
            id = evidence.trials[row].id
            found[id] = [n for n, good in named if good or n in before.get(id, ())]
            strengths[id] = float(sds[at, off[at]].max()) if len(evidence) >= _FEW else 0.0
    return found, strengths


def _read_before(evidence: Evidence, rows: Ints) -> Mask:
    """(rows, outputs): a repeat read the same as a trial that is not in doubt."""
    same = np.zeros((len(rows), len(evidence.outputs)), dtype=bool)
    for at, row in enumerate(rows):
        first = evidence.rows.get(evidence.trials[row].repeat_of)
        if first is not None and evidence.safe[first] and first not in rows:
            same[at] = np.abs(evidence.raw[row] - evidence.raw[first]) < SIZE * evidence.spans
    return same


def _borne_out(apart: Floats, rows: Ints, errors: Floats, at: int, of_a_limit: bool) -> bool:
    """Whether the nearest result is about as far off. For a limit, the two nearest must be."""
    nearest = np.flatnonzero(apart <= np.partition(apart, 1)[int(of_a_limit)])
    alike = (np.abs(errors - errors[at]) < np.maximum(errors, errors[at]) / 2).all(axis=1)
    return bool(np.isin(nearest, rows[alike]).all())


def _latest_is_odd(evidence: Evidence, posterior: Posterior) -> bool:
    """A quick look, which is all that most results need."""
    if any(same[-1] == len(evidence) - 1 for same in evidence.repeats.values()):
        return True
    return any(
        not output.own.all() or (np.abs(output.innovations[-1:]) > SUSPECT_SDS).any()
        for output in posterior.outputs
    )


def _suspects(evidence: Evidence, posterior: Posterior, all_rows: bool) -> Mask:
    """(rows, outputs)."""
    scores = np.zeros(evidence.readings.shape)
    usual = not (all_rows or len(scores) < _FEW or _latest_is_odd(evidence, posterior))
    if usual or evidence.safe.sum() < _FEWEST:
        return scores > 0
    for index, output in enumerate(posterior.outputs):
        if output.is_flag:
            continue
        rows = posterior.rows[~np.isnan(evidence.readings[posterior.rows, index])]
        (errors, sds), scale = output.left_out, output.scale
        readings = evidence.readings[rows, index]
        expected = scale.to_user(scale.to_model(readings) - errors)
        large = np.abs(readings - expected) > SIZE * evidence.spans[index]
        better = -1 if evidence.limited[index] else 1
        scores[rows, index] = np.where(large, better * errors / sds, 0)
        # Two lucky readings of one setting hide each other, but not from a third.
        good = evidence.readings[:, index] * np.sign(scale.unit) * better
        for later, same in evidence.repeats.items():
            if len(same) > 2 and (all_rows or same[-1] == len(evidence) - 1):
                lucky = np.array(same)[good[same] - good[later] > 2 * SIZE * evidence.spans[index]]
                if len(lucky) > 1:
                    scores[lucky, index] = 2 * SUSPECT_SDS
    scores[~evidence.safe] = 0
    for row in np.flatnonzero(scores.any(axis=1)):
        if (step := step_of(evidence.trials[row])) and step.error < WRONG:
            scores[row] = 0  # Its whole response bears it out.
    if not all_rows:
        scores[:-1] = 0
    if len(scores) < _FEW:
        # So early, the objective's range is too small to measure an error by.
        scores[:, ~evidence.limited] = 0
        scores[(scores == scores.max()) & (scores > 0)] = np.inf
    most = min(_MOST_SUSPECTS, len(scores) // 5 + 1)
    rows = np.flatnonzero((scores > SUSPECT_SDS).any(axis=1))
    scores[rows[np.argsort(-scores[rows].max(axis=1), kind="stable")[most:]]] = 0
    return scores > SUSPECT_SDS


def _errors(evidence: Evidence, output: Output, index: int, rows: Ints) -> tuple[Floats, Floats]:
    """How much better than expected these rows read: in spans, and in standard deviations."""
    readings, scale = evidence.raw[rows, index], output.scale
    if output.is_flag:
        return np.zeros(len(rows)), np.zeros(len(rows))
    if drift := evidence.review.drifts.get(output.name):
        readings = readings + drift.to_come(evidence.times[rows])
    mean, sd, _ = output.predict(evidence.points[rows])
    expected, worse = scale.to_user(mean), 1 if evidence.limited[index] else -1
    errors = (expected - readings) * np.sign(scale.unit) * worse
    spread = np.abs(scale.to_user(mean + worse * np.hypot(sd, output.noise)) - expected)
    spread = np.maximum(spread, _scatter(evidence, output, index, rows))
    return errors / evidence.spans[index], errors / spread


def _scatter(evidence: Evidence, output: Output, index: int, suspects: Ints) -> float:
    """The noise that neighbouring results suggest. A fit to few of them often takes it for none."""
    rows = np.setdiff1d(np.flatnonzero(~np.isnan(evidence.readings[:, index])), suspects)[-200:]
    if len(rows) < 2:
        return np.inf
    places, readings = output.metric(evidence.points[rows]), evidence.readings[rows, index]
    apart = cdist(places, places) + np.diag(np.full(len(rows), np.inf))
    return 2 * float(np.quantile(np.abs(readings - readings[apart.argmin(axis=1)]), 0.3))


def _refitted(
    study: Study, evidence: Evidence, output: Output, index: int, rows: Ints, settled: bool
) -> Output:
    rows = rows[~np.isnan(evidence.readings[rows, index])]
    inputs = output.metric(evidence.points[rows])
    readings, column = evidence.readings[rows, index], evidence.columns[index]
    fitted = output.fitted if settled else fit_output(study, column, inputs, readings)
    values = fitted.centred(inputs, readings)
    process = fitted.process().given(inputs, np.zeros(len(rows), dtype=np.intp), values)
    return Output(output.name, index, fitted, process, 0, output.metric, output.beta)

"""Single readings that are far too good to be true.

A reading is *suspect* if the others say that it should have been worse. It is in *doubt* if a model
fitted without the suspects is sure of that, and its nearest neighbour does not bear it out. A
reading that is far too bad is never doubted.
"""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints
from msafeopt.model.evidence import Evidence
from msafeopt.model.gp import Process
from msafeopt.model.refit import fit_output
from msafeopt.model.surrogate import Output, Posterior
from msafeopt.study import Study

SUSPECT_SDS, DOUBT_SDS, KEPT_SDS = 2.3, 6.0, 3.5
"""How far off a reading is: to be looked into, to come into doubt, and to stay there."""
SIZES = (0.45, 0.15)
"""The least error that matters: in the objective, whose readings span 3, and in a limit's room."""
_FEWEST = 6
_MOST_SUSPECTS = 8


def doubts(
    study: Study, evidence: Evidence, posterior: Posterior, *, all_rows: bool
) -> tuple[dict[int, list[str]], dict[int, float]]:
    """By trial: the outputs in doubt, and the greatest error in standard deviations.

    Without `all_rows`, only the latest result can come into doubt.
    """
    ids, before = [trial.id for trial in evidence.trials], evidence.review.doubts
    old = np.array([row for row, id in enumerate(ids) if id in before] if before else [], dtype=int)
    new = _suspects(evidence, posterior, all_rows)
    rows = np.union1d(old, new)
    if not len(rows):
        return {}, {}
    errors, sds = np.stack(
        [_errors(study, evidence, posterior, i, rows, new) for i in range(len(evidence.outputs))],
        -1,
    )
    sizes = np.where(np.arange(errors.shape[1]), SIZES[1], SIZES[0])
    was = np.isin(rows, old)[:, None]
    off = (errors / sds > np.where(was, KEPT_SDS, DOUBT_SDS)) & (errors > sizes / (1 + was))
    places = posterior.objective.ruler(evidence.points)
    apart = cdist(places[rows], places)
    apart[np.arange(len(rows)), rows] = apart[:, evidence.failed] = np.inf
    found, strengths = {}, {}
    for at, row in enumerate(rows):
        nearest = np.isin(rows, np.flatnonzero(apart[at] <= apart[at].min()))
        alike = errors[nearest][:, off[at]] > errors[at, off[at]] / 2
        if off[at].any() and not alike.all(axis=1).any():
            # Bad news about a limit is kept, even from a result that is in doubt.
            named = zip(evidence.outputs, [True, *(errors[at, 1:] > 0)], strict=True)
            found[ids[row]] = before.get(ids[row]) or [name for name, good in named if good]
            strengths[ids[row]] = float((errors / sds)[at, off[at]].max())
    return found, strengths


def _suspects(evidence: Evidence, posterior: Posterior, all_rows: bool) -> Ints:
    scores = np.zeros(len(evidence))
    for index, output in enumerate(posterior.outputs):
        rows = posterior.rows[~np.isnan(evidence.readings[posterior.rows, index])]
        errors, sds = output.left_out
        errors = -errors if index else errors
        large = errors > SIZES[bool(index)] / 2
        scores[rows] = np.maximum(scores[rows], large * errors / sds)
    scores *= evidence.safe * (evidence.safe.sum() >= _FEWEST)
    scores[:-1] *= all_rows
    rows = np.argsort(-scores, kind="stable")[: min(_MOST_SUSPECTS, len(scores) // 5 + 1)]
    return rows[scores[rows] > SUSPECT_SDS]


def _errors(
    study: Study, evidence: Evidence, posterior: Posterior, index: int, rows: Ints, new: Ints
) -> tuple[Floats, Floats]:
    """How much better than expected these rows read, by a model that has none of the `new`."""
    output, readings = posterior.outputs[index], evidence.raw[rows, index]
    if drift := evidence.review.drifts.get(output.name):
        readings = readings + drift.to_come(evidence.times[rows])
    if len(new):
        output = refitted(study, evidence, output, index, np.setdiff1d(posterior.rows, new))
    mean, sd, _ = output.predict(evidence.points[rows])
    errors = output.fitted.scale.to_model(readings) - mean
    return -errors if index else errors, np.hypot(sd, output.noise)


def refitted(study: Study, evidence: Evidence, output: Output, index: int, rows: Ints) -> Output:
    rows = rows[~np.isnan(evidence.readings[rows, index])]
    inputs = output.ruler(evidence.points[rows])
    fitted = fit_output(study, index, output.name, inputs, evidence.readings[rows, index])
    hyper, values = fitted.hyper, fitted.values - fitted.prior_mean(inputs[:, 0])
    process = Process.prior(hyper.kernel, np.array([[hyper.variance]]), np.array([hyper.noise]))
    process = process.given(inputs, np.zeros(len(rows), dtype=np.intp), values)
    return Output(output.name, fitted, process, 0, output.ruler, output.beta)

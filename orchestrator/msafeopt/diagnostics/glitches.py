"""Single readings that are far too good to be true.

A reading is *suspect* if the others say that it should have been worse. It is in *doubt* if a model
fitted without the suspects is sure of that, and its nearest neighbours do not bear it out. A
reading that is far too bad is never doubted.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.diagnostics.thresholds import CLEAR_SDS, FEW, FEWEST, MANY, SURE_SDS, SUSPECT_SDS
from msafeopt.model.evidence import Evidence
from msafeopt.model.output import Output, Posterior
from msafeopt.model.refit import fit_output
from msafeopt.safety.trust_region import WRONG, step_of
from msafeopt.study import Study
from msafeopt.trial import Trial

SIZE = 0.15
"""The least error that is a glitch, as a share of `Evidence.spans`. Among few, twice that."""
CLOSEST = 0.3
"""This quantile of the differences between neighbours is about half a deviation of their noise."""


class Doubt(NamedTuple):
    outputs: list[str]
    """Those that are not believed. Bad news about a limit is kept."""
    sds: float
    """The greatest error, in standard deviations. 0 among too few results to say."""


def doubts(
    study: Study, evidence: Evidence, posterior: Posterior, *, all_rows: bool, in_bulk: bool
) -> dict[int, Doubt]:
    """By trial.

    Without `all_rows`, only the latest result can come into doubt. `in_bulk`: many have come at
    once, so the fit may have been misled by several.
    """
    before, limited, few = evidence.review.doubts, evidence.limited, len(evidence) < FEW
    suspect = _suspects(evidence, posterior, all_rows)
    old, new = evidence.rows_of(before), np.flatnonzero(suspect.any(axis=1))
    if not len(rows := np.union1d(old, new)):
        return {}
    outputs, others = posterior.outputs, np.setdiff1d(posterior.rows, new)
    for index in np.flatnonzero(suspect.any(axis=0)):
        outputs[index] = _given_only(study, evidence, outputs[index], others, anew=in_bulk)
    errors, sds = np.stack([_errors(evidence, each, rows, others) for each in outputs], axis=-1)

    # Less is needed to stay in doubt than to come into it.
    size, was = SIZE * (1 + few), np.isin(rows, old)[:, None]
    comes = (sds > SURE_SDS) & (errors > size) & (limited | (not few))
    stays = (sds > CLEAR_SDS) & (errors > size / 2)
    off = np.where(was, stays, comes)
    found = {}
    for at in np.flatnonzero(off.any(axis=1)):
        # For a limit, the two nearest results must be about as far off.
        own, theirs = errors[at, off[at]], errors[:, off[at]]
        alike = (np.abs(theirs - own) < np.maximum(theirs, own) / 2).all(axis=1)
        nearest = _nearest(evidence, posterior, rows[at], 2 if off[at, limited].any() else 1)
        if not np.isin(nearest, rows[alike]).all():
            id = evidence.trials[rows[at]].id
            named = zip(evidence.outputs, ~limited | (errors[at] > 0), strict=True)
            names = [name for name, good in named if good or name in before.get(id, ())]
            found[id] = Doubt(names, 0.0 if few else float(sds[at, off[at]].max()))
    return found


def warning(evidence: Evidence, id: int, doubt: Doubt, again: Trial | None) -> str:
    """`again` is a trial at the same setting that is believed."""
    names = dict.fromkeys(evidence.columns[evidence.outputs.index(n)].output for n in doubt.outputs)

    def readings(trial: Trial) -> str:
        return " and ".join(f"{name} = {trial.outputs[name]:.6g}" for name in names)

    why = "The results around it read far worse."
    if again:
        why = f"Trial {again.id}, at the same setting, read {readings(again)}."
    return (
        f"Trial {id} looks too good to be true: it read"
        f" {readings(evidence.trials[evidence.rows[id]])}. {why} It certifies nothing and is not"
        " recommended, unless later results bear it out. If it was recorded wrongly, use"
        " `msafeopt correct`."
    )


def _suspects(evidence: Evidence, posterior: Posterior, all_rows: bool) -> Mask:
    """(rows, outputs)."""
    scores = np.zeros(evidence.readings.shape)
    if evidence.safe.sum() <= FEWEST:
        return scores > 0
    for output in (each for each in posterior.outputs if not each.is_flag):
        scores[:, output.column] = _luck(evidence, output, posterior.rows)
    scores[~evidence.safe] = 0
    if not all_rows:
        scores[:-1] = 0
    for row in np.flatnonzero(scores.any(axis=1)):
        if (step := step_of(evidence.trials[row])) and step.error < WRONG:
            scores[row] = 0  # Its whole response bears it out.
    if len(scores) < FEW:
        # A glitch passes for a slope, so the likeliest is always looked into. The objective's
        # range is still too small to measure an error by.
        scores[:, ~evidence.limited] = 0
        scores[(scores == scores.max()) & (scores > 0)] = np.inf
    # Most results must be left to judge them by.
    most = 2 * len(scores) // FEW + 1
    scores[np.argsort(-scores.max(axis=1), kind="stable")[most:]] = 0
    return scores > SUSPECT_SDS


def _luck(evidence: Evidence, output: Output, rows: Ints) -> Floats:
    """By result: how much better it read than all the others predict, in standard deviations."""
    readings, luck = evidence.readings[:, output.column], np.zeros(len(evidence))
    least, better = SIZE * evidence.spans[output.column], _better(evidence, output)
    rows, (errors, sds) = rows[~np.isnan(readings[rows])], output.left_out
    predicted = output.scale.to_user(output.scale.to_model(readings[rows]) - errors)
    luck[rows] = np.abs(errors / sds) * (better * (readings[rows] - predicted) > least)
    # Two lucky readings of one setting hide each other, but not from a third.
    for later, same in evidence.repeats.items():
        lucky = np.array(same)[better * (readings[same] - readings[later]) > 2 * least]
        if len(lucky) > 1:
            luck[lucky] = CLEAR_SDS
    return luck


def _given_only(study: Study, evidence: Evidence, output: Output, rows: Ints, anew: bool) -> Output:
    index, fitted = output.column, output.fitted
    rows = rows[~np.isnan(evidence.readings[rows, index])]
    places, readings = output.metric(evidence.points[rows]), evidence.readings[rows, index]
    # Among many results, one glitch hardly moves the fit.
    if anew or len(evidence) <= MANY:
        fitted = fit_output(study, evidence.columns[index], places, readings)
    return output.refitted(fitted, places, readings)


def _errors(evidence: Evidence, output: Output, rows: Ints, others: Ints) -> tuple[Floats, Floats]:
    """How much better than predicted these rows read: in spans, and in standard deviations."""
    if output.is_flag:
        return np.zeros(len(rows)), np.zeros(len(rows))
    readings, scale = evidence.raw[rows, output.column], output.scale
    if drift := evidence.review.drifts.get(output.name):
        readings = readings + drift.to_come(evidence.times[rows])
    mean, sd, _ = output.predict(evidence.points[rows])
    predicted, better = scale.to_user(mean), _better(evidence, output)
    worse = scale.to_user(mean - better * np.sign(scale.unit) * np.hypot(sd, output.noise))
    spread = np.maximum(
        np.abs(worse - predicted), _noise(evidence, output, np.setdiff1d(others, rows))
    )
    errors = better * (readings - predicted)
    return errors / evidence.spans[output.column], errors / spread


def _better(evidence: Evidence, output: Output) -> float:
    """1 if a higher reading is good news, and -1 if a lower one is."""
    sign = evidence.columns[output.column].sign
    return -sign if evidence.limited[output.column] else sign


def _noise(evidence: Evidence, output: Output, rows: Ints) -> float:
    """As neighbouring results suggest it. A fit to few of them often takes it for none."""
    rows = rows[~np.isnan(evidence.readings[rows, output.column])]
    if len(rows) < 2:
        return np.inf
    places, readings = output.metric(evidence.points[rows]), evidence.readings[rows, output.column]
    apart = cdist(places, places) + np.diag(np.full(len(rows), np.inf))
    return 2 * float(np.quantile(np.abs(readings - readings[apart.argmin(axis=1)]), CLOSEST))


def _nearest(evidence: Evidence, posterior: Posterior, row: int, count: int) -> Ints:
    """So many other results, and any that are as near."""
    places = posterior.metric(evidence.points)
    apart = np.linalg.norm(places - places[row], axis=1)
    apart[row] = apart[evidence.failed] = np.inf
    return np.flatnonzero(apart <= np.sort(apart)[count - 1])

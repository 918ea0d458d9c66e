"""Results that contradict the assumption that risk rises away from the safe end."""

import numpy as np

from msafeopt.arrays import Ints
from msafeopt.diagnostics.thresholds import CLEAR_SDS, FEW, NOTICEABLE
from msafeopt.model.evidence import Evidence
from msafeopt.model.output import Output
from msafeopt.study import Study
from msafeopt.study.space import points_at

NEARBY = 0.1
"""Two results are compared if the other parameters differ by this share of their ranges."""


def contradiction(study: Study, evidence: Evidence, limit: Output) -> str | None:
    """A warning, if the latest result and another show this output falling."""
    if (pair := _falling_pair(evidence, limit, len(evidence) - 1)) is None:
        return None
    near, far = (evidence.trials[row] for row in pair)
    name, output = str(study.safety_parameter), evidence.sides[limit.name].output
    return (
        f"{output} does not look monotone in {name}: trial {near.id} read"
        f" {near.outputs[output]:.4g} at {name} = {near.params[name]}, and trial {far.id}, farther"
        f" from the safe end at {far.params[name]}, read {far.outputs[output]:.4g}. Safety rests"
        " on it being monotone: check safe_end."
    )


def _falling_pair(evidence: Evidence, limit: Output, row: int) -> tuple[int, int] | None:
    """A pair of rows, one of them `row`: the first is nearer the safe end, yet clearly riskier.

    Two trials rarely share a column, so the fall must also show in the model, along the column
    of one of them.
    """
    points, values = evidence.points, limit.scale.to_model(evidence.readings[:, limit.column])
    if np.isnan(values[row]):
        return None
    # Either reading may be off by a ripple, which does no harm.
    least = 2 * NOTICEABLE * max(np.nanmax(values) - np.nanmin(values), 1e-9)
    noise = CLEAR_SDS * np.sqrt(2) * limit.noise
    side = np.sign(points[:, 0] - points[row, 0])
    fall = side * (values[row] - values)
    across = np.abs(points[:, 1:] - points[row, 1:]).sum(axis=1)
    others: Ints = np.flatnonzero((fall > least) & (across <= NEARBY * (points.shape[1] - 1)))
    others = others[np.argsort(across[others], kind="stable")[:FEW]]
    if not len(others):
        return None

    heights = points[np.append(row, others), 0]
    mean, sd, _ = limit.predict(points_at(heights, np.tile(points[row, 1:], (len(heights), 1))))
    believed = side[others] * (mean[0] - mean[1:]) - CLEAR_SDS * (sd[0] + sd[1:]) > least
    # The safe one of two in a column lying above the unsafe one needs no model.
    crossed = evidence.violated[others] != evidence.violated[row]
    seen = (across[others] < 1e-9) & ((fall[others] > noise) | crossed)
    for other in others[believed | seen]:
        return (row, int(other)) if side[other] > 0 else (int(other), row)
    return None

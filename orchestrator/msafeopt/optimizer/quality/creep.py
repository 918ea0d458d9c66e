"""A drift that is too slight to correct for, and that may be a share of each reading.

Where the repeated settings read low, such a drift is too small there for `drift.py` to believe,
though it is large at the limit. So the readings y of each repeated setting are fitted as

    y = level + rate * weight * time + noise

with one rate for all settings, and that rate is held against the scatter by Student's t. Where
noise is too much for a few repeats, the same term is fitted to all results, beside the model. Both
only warn: nothing is corrected for them.
"""

import numpy as np
from scipy.special import stdtr

from msafeopt.arrays import Floats, Ints
from msafeopt.model.evidence import Drift, Evidence
from msafeopt.model.output import Output
from msafeopt.optimizer.quality.drift import SIZES, repeat_pairs
from msafeopt.study.parts import Side

CHANCE = 2e-4
"""That noise alone fits so well, for one output and one weight at one look."""
_FEWEST = 3
"""Changes that differ from each other. Rounded readings line up by chance."""
_LEAST_WEIGHT = 0.01
LIKELY_SDS, _DENIED_SDS = 2.5, 2.0
"""How clear a rise must be in all results, and how far short of it the repeats may fall."""


def creep_of(evidence: Evidence, index: int) -> Drift | None:
    """Its size is that of a reading at the limit, or of a usual one of an objective."""
    first, later = repeat_pairs(evidence, index)
    readings, sizes = evidence.raw[:, index], []
    for weights in _weights(evidence, index) if len(first) >= _FEWEST else ():
        kept = weights[first] > _LEAST_WEIGHT
        changes = (readings[later] - readings[first])[kept]
        if len(set(changes.tolist()) - {0}) < _FEWEST:
            continue
        settings = [np.append(row, later[first == row]) for row in np.unique(first[kept])]
        times = _about_means([evidence.times[rows] for rows in settings])
        # The noise may be a share of the reading too.
        values = _about_means([readings[rows] / weights[rows[0]] for rows in settings])
        if not times.any():
            continue
        rate, freedom = times @ values / (times @ times), np.count_nonzero(changes) - 1
        scatter = np.linalg.norm(values - rate * times) / np.sqrt(freedom)
        clarity = abs(rate) * np.linalg.norm(times) / (scatter + 1e-300)
        if 2 * stdtr(freedom, -clarity) < CHANCE:
            sizes.append((clarity, float(rate * evidence.now)))
    size = max(sizes, default=(0, 0.0))[1]
    matters = abs(size) > SIZES[bool(evidence.limited[index])] * evidence.spans[index]
    return Drift(size, 0.0, evidence.now) if matters else None


def seems_to_creep(evidence: Evidence, limit: Output, rows: Ints) -> bool:
    """Whether these results have been nearing a limit, in proportion to the room that they use."""
    first, later = repeat_pairs(evidence, limit.column)
    values = limit.scale.to_model(evidence.raw[:, limit.column])
    changes, done = values[later] - values[first], evidence.times / max(evidence.now, 1)
    if limit.is_flag or np.count_nonzero(changes) <= _FEWEST:
        return False  # The repeats have the first say.
    rows = rows[~np.isnan(evidence.readings[rows, limit.column])]
    used = np.maximum(1 + limit.at_readings[0], 0)
    effect = limit.whiten((used * (done[rows] - 1))[:, None])[:, 0]
    clarity = np.linalg.norm(effect) + 1e-300
    size = limit.all_innovations @ effect / clarity**2
    if size * clarity < LIKELY_SDS or size < SIZES[True]:
        return False
    # A kink on the search's way looks much the same, but is not there when a setting is repeated.
    expected = size * np.maximum(1 + values[first], 0) * (done[later] - done[first])
    shortfall = (expected - changes) @ expected / (np.linalg.norm(expected) + 1e-300)
    return bool(shortfall < _DENIED_SDS * np.sqrt(2) * limit.noise)


def _weights(evidence: Evidence, index: int) -> list[Floats]:
    """By row: the same everywhere, a share of the reading, and a share of the room that it uses."""
    readings, column = evidence.raw[:, index], evidence.columns[index]
    found = [np.ones(len(readings))]
    if usual := column.value if isinstance(column, Side) else np.nanmedian(readings):
        found.append(np.abs(readings / usual))
    if isinstance(column, Side):
        found.append(1 - column.sign * (column.value - readings) / evidence.spans[index])
    return found


def _about_means(groups: list[Floats]) -> Floats:
    return np.concatenate([each - each.mean() for each in groups])

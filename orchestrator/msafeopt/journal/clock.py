"""Whether a study has paused for so long that its rig may have changed."""

import statistics
import time
from collections.abc import Reversible
from itertools import islice, pairwise

from msafeopt.trial import Trial

_LONG_PAUSE = 3600.0
_USUAL_GAPS = 5
"""Where results come in a day apart, a day is no pause."""
_LATEST = 20


def has_paused(trials: Reversible[Trial]) -> bool:
    ends = (trial.finished for trial in reversed(trials) if trial.safe is not None)
    times = sorted(islice(filter(None, ends), _LATEST))
    if not times or (idle := time.time() - times[-1]) < _LONG_PAUSE:
        return False
    gaps = [later - earlier for earlier, later in pairwise(times)]
    return idle > _USUAL_GAPS * statistics.median(gaps or [0])

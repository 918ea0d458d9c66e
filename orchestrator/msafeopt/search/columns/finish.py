"""Under a cap: the last part of the way up the best hill, as a search from a start goes it.

Near a limit only tiny moves sideways are safe. A search that raises the cap until the limit stops
it is left there with untuned gains. So this one lowers the cap if it must, tunes with slack to
spare, and spends that last.
"""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.presets import seeks_one_best
from msafeopt.search.local.merit import Merit, progress
from msafeopt.search.local.search import best_steps
from msafeopt.search.search import Proposals
from msafeopt.search.situation import Situation

FEW_PARAMETERS = 3
"""With so few, and numbers alone, sampled columns lie close enough together to finish on."""
BEGINNING = 0.2
"""Of the journey. The rest is needed for short steps, above all by workers that share each one."""
UNUSED_SHELTER = 3.0
"""The price of a whole range of the cap under the shelter, as a length. A low cap makes good gains
look poor, as when it is too weak to balance a pole."""


def is_to_come(now: Situation) -> bool:
    return _suits(now) and progress(now) < BEGINNING


def is_time(now: Situation) -> bool:
    # After the journey, a study that ends on a small bound must look where that bound is large.
    over = progress(now) > 1 and now.study.search.stop_gain
    return _suits(now) and progress(now) >= BEGINNING and not over


def _suits(now: Situation) -> bool:
    study, few = now.study, 1 if now.known.local.shown.any() else FEW_PARAMETERS
    usual = study.capped and seeks_one_best(study) and study.model.kind != "plain"
    return usual and now.space.size > few


def propose(now: Situation, shelter: float, rng: np.random.Generator) -> Proposals:
    def price(points: Floats) -> Floats:
        return UNUSED_SHELTER * max(1 - progress(now), 0) * np.maximum(shelter - points[:, 0], 0)

    return best_steps(now, Merit(now, price), rng)

"""The guards, and which of them a study gets. The cheap ones come first."""

from msafeopt.safety.guards.climb import Climb
from msafeopt.safety.guards.confidence import Confidence
from msafeopt.safety.guards.context import Context
from msafeopt.safety.guards.flat import Flat
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.guards.kink import Kink
from msafeopt.safety.guards.leap import Leap
from msafeopt.safety.guards.lipschitz import Lipschitz
from msafeopt.safety.guards.opening import Opening
from msafeopt.safety.guards.reach import Reach
from msafeopt.safety.guards.room import Room
from msafeopt.safety.guards.slope import Slope
from msafeopt.safety.guards.step import Step
from msafeopt.safety.guards.turn import Turn
from msafeopt.study import Study

GUARDED: list[type[Guard]] = [
    Context,
    Step,
    Climb,
    Opening,
    Reach,
    Flat,
    Kink,
    Turn,
    Slope,
    Leap,
    Confidence,
    Room,
]


def guards_of(study: Study) -> list[type[Guard]]:
    if study.safety.lipschitz:
        return [Step, Climb, Lipschitz]
    if study.model.kind == "plain":
        return [Context, Step, Climb, Confidence]
    return GUARDED

"""Which safe set, and which guards, each kind of study gets. The cheap guards come first."""

from msafeopt.safety.cap.guards import CapConfidence, Climb, KinkedBound, Leap
from msafeopt.safety.cap.heights import Cap, FreeCap, PaperCap
from msafeopt.safety.cap.safe_set import CappedSafeSet
from msafeopt.safety.guards.confidence import AnchorConfidence, Bound, Confidence, GuardedBound
from msafeopt.safety.guards.context import Context
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.guards.lipschitz import Lipschitz
from msafeopt.safety.guards.room import Room
from msafeopt.safety.guards.trust_region import LONGEST, Flat, Kink, Reach
from msafeopt.safety.known import Known
from msafeopt.safety.local.curves import Band, Earned, Heed, Ringing
from msafeopt.safety.local.opening import Opening, Unsized
from msafeopt.safety.local.safe_set import LocalSafeSet
from msafeopt.safety.local.step import Step
from msafeopt.safety.local.turn import Turn
from msafeopt.safety.safe_set import SafeSet
from msafeopt.safety.simulator import OpenSafeSet

CALM = 0.018
"""The radius where there is time: a gain changes by 11%. It halves the unsafe runs."""
JOURNEY = 0.36
"""For each parameter and objective, the way that a study's rounds of trials must cover."""


def safe_set_of(known: Known) -> SafeSet:
    if known.study.safety.simulator:
        return OpenSafeSet(known)
    return _under_a_cap(known) if known.study.capped else _from_a_start(known)


def _from_a_start(known: Known) -> SafeSet:
    study, plain = known.study, known.study.model.kind == "plain"
    bound = Bound(known) if plain else GuardedBound(known)
    if study.safety.lipschitz:
        return LocalSafeSet(known, bound, [Step(known), Lipschitz(known)])
    shared: list[Guard] = [Context(known), Step(known)]
    if plain:
        return LocalSafeSet(known, bound, [*shared, Confidence(bound)])
    # Steps are no longer than the budget needs, since short ones see a cliff coming.
    way = JOURNEY * len(study.parameters) * len(study.objectives)
    longest = min(max(way * study.workers / study.budget, CALM), LONGEST)
    radii = [radius(known, longest) for radius in (Opening, Reach, Flat, Kink)]
    shared += [Unsized(known)] if known.posterior.unsized else []
    guards = [*shared, *radii, Turn(known), AnchorConfidence(bound), Room(known)]
    if known.curves.forecast:
        guards += [Heed(known), Ringing(known)]
    if not known.curves.hold_every_limit:
        return LocalSafeSet(known, bound, guards)
    long_guards = [*shared, Earned(known), Turn(known, curves=True), Band(known), Ringing(known)]
    return LocalSafeSet(known, bound, guards, long_guards)


def _under_a_cap(known: Known) -> SafeSet:
    plain, proved = known.study.model.kind == "plain", known.study.safety.lipschitz
    cap = PaperCap(known) if plain else FreeCap(known) if proved else Cap(known)
    bound = Bound(known) if plain else KinkedBound(known)
    guards: list[Guard] = [Context(known), Climb(cap)]
    if proved:
        guards = [Climb(cap), Lipschitz(known)]
    elif plain:
        guards += [CapConfidence(cap, bound)]
    else:
        guards += [Reach(known), Flat(known), Kink(known), Leap(cap)]
        guards += [CapConfidence(cap, bound), Room(known)]
        if known.curves.forecast:
            guards.append(Heed(known))
        # A simulator's curves lengthen steps further, which has been measured only from a start.
        if known.curves.hold_every_limit and not known.curves.guided:
            long_guards = [Step(known), Earned(known), Turn(known, curves=True), Band(known)]
            return CappedSafeSet(cap, bound, guards, long_guards)
    return CappedSafeSet(cap, bound, guards)

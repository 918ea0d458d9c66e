"""Which safe set each kind of study gets."""

from msafeopt.safety.cap.heights import Cap, FreeCap, PaperCap
from msafeopt.safety.cap.safe_set import CappedSafeSet
from msafeopt.safety.confidence import Bound, GuardedBound
from msafeopt.safety.known import Known
from msafeopt.safety.safe_set import SafeSet
from msafeopt.safety.simulator import OpenSafeSet
from msafeopt.safety.start import StartSafeSet


def safe_set_of(known: Known) -> SafeSet:
    study, plain = known.study, known.study.model.kind == "plain"
    if study.safety.simulator:
        return OpenSafeSet(known, Bound(known))
    bound = Bound(known) if plain else GuardedBound(known)
    if not study.capped:
        return StartSafeSet(known, bound)
    kind = PaperCap if plain else FreeCap if study.safety.lipschitz else Cap
    return CappedSafeSet(kind(known), bound)

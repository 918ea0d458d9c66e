"""The safe set: the one place that says whether a point is certified."""

from abc import ABC, abstractmethod

from msafeopt.arrays import Floats, Mask
from msafeopt.model.output import Output
from msafeopt.safety.certificate import Certificate
from msafeopt.safety.confidence import Bound
from msafeopt.safety.known import Known
from msafeopt.safety.moves import Moves
from msafeopt.safety.probes import Probe

NOWHERE = -1.0
"""The boundary of a column in which nothing is safe."""
_PAIRS_AT_ONCE = 1_000_000
"""Of points and anchors. It bounds the memory that a large grid takes."""


class SafeSet(ABC):
    """It is made anew for each result, by `kinds.safe_set_of`. Points are (count, axes)."""

    def __init__(self, known: Known, bound: Bound) -> None:
        self.known, self.bound, self.certificate = known, bound, Certificate(known)

    @abstractmethod
    def vouched(self, points: Floats) -> Mask:
        """The points that the user says are safe."""

    @abstractmethod
    def certified(self, points: Floats) -> Mask:
        """Those that follow from the anchors, of which there is at least one."""

    @abstractmethod
    def ruled_out(self, points: Floats) -> Mask:
        """Those that a violation forbids, even where the user has vouched for them."""

    @abstractmethod
    def moves_to(self, points: Floats) -> Moves: ...

    @abstractmethod
    def boundary(self, x: Floats, hints: Floats) -> Floats:
        """For each column: the greatest certified value of the first parameter. Its hint is a
        value that is likely to be certified."""

    @property
    def ready(self) -> bool:
        """Whether there is a result to move from."""
        return self.known.safe_count > 0

    @property
    def is_local(self) -> bool:
        """Whether the local models alone certify, and so keep every move in the trust region."""
        return False

    def origins(self, points: Floats) -> Floats:
        """For each point: the result that it is a move from."""
        return self.known.anchors[self.moves_to(points).anchors]

    def holds(self, points: Floats) -> Mask:
        """Whether each point is certified, in its own right or through another."""
        return self.passes(self.known.evidence.landings(points))

    def holds_under(self, points: Floats) -> Mask:
        """Like `holds`, and quicker, for points known to lie under their column's boundary."""
        return self.passes(points)

    def passes(self, points: Floats) -> Mask:
        """Whether each point is certified in its own right."""
        passed = self.vouched(points)
        size = max(_PAIRS_AT_ONCE // (len(self.known.evidence) + 1), 1)
        for at in range(0, len(points), size):
            batch = slice(at, at + size)
            if self.known.current.any():
                passed[batch] |= self.certified(points[batch])
            passed[batch] &= ~self.ruled_out(points[batch])
        return passed

    @property
    def probes(self) -> list[Probe]:
        """Those that are due. They are certified, as far as `passes` says."""
        return []

    @property
    def monotone(self) -> list[Output]:
        """The limited outputs that are taken to rise with the first parameter."""
        return []

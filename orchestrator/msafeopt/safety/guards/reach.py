"""The longest sideways move."""

from msafeopt.arrays import Floats, Ints
from msafeopt.safety.guards.radius import Radius


class Reach(Radius):
    def radii(self, anchors: Ints) -> Floats:
        """A sideways move is short, and shorter near a limit.

        Without this, a smooth model is believed far from its results, though a loop's stability
        can end within a few percent of a range.
        """
        return self.reach(anchors)

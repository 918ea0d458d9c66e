"""Several variants of a study, each with several seeds, side by side on Ray."""

from msafeopt.compare.launcher import ComparisonResult, compare
from msafeopt.compare.plan import variants_of

__all__ = ["ComparisonResult", "compare", "variants_of"]

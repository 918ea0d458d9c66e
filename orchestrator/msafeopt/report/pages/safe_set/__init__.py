"""The safe-set map: slices through the best trial, at several moments of the study."""

from msafeopt.report.pages.safe_set.drawing import safe_set

__all__ = ["safe_set"]

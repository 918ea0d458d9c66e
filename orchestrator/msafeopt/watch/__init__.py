"""The live page. It only reads the journal, so it can start before, during or after a run."""

from msafeopt.watch.server import serve

__all__ = ["serve"]

"""Ray's account of a process's death, which runs to pages, in a few words."""

from ray.exceptions import NodeDiedError, OutOfMemoryError, RayError


def fate(error: RayError) -> str:
    """Completes a sentence that begins with the process."""
    if isinstance(error, OutOfMemoryError) or "low on memory" in str(error):
        return "was killed by Ray, since its node was short of memory"
    if isinstance(error, NodeDiedError):
        return "was lost with its node"
    return "died"

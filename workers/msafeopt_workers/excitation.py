"""The multisine that is added to a loop's command, so that the loop can be measured."""

from collections.abc import Mapping
from typing import Any

Multisine = dict[str, Any]
"""Plain JSON, from which the signal can be rebuilt. Empty for a loop that is not excited."""


def excitation(multisines: Mapping[str, Multisine], loop: str, time: Any) -> Any:
    """What to add at these seconds since the experiment began: a number, or an array like them."""
    import numpy as np

    if loop not in multisines:
        raise KeyError(f"the study has no loop {loop!r} (it has {', '.join(multisines) or 'none'})")
    times, spec = np.asarray(time, dtype=float), multisines[loop]
    added = np.zeros_like(times)
    if spec:
        begin, end = spec["after"], spec["before"]
        angles = 2 * np.pi * np.multiply.outer(times - begin, spec["frequencies"]) + spec["phases"]
        fade = np.clip(np.minimum(times - begin, end - times) / spec["fade"], 0, 1)
        added = np.sin(np.pi / 2 * fade) ** 2 * (np.sin(angles) @ spec["amplitudes"])
    return added if added.ndim else float(added)

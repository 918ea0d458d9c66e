"""The multisine that is added to a loop's command, so that the loop can be measured."""

import math
from collections.abc import Mapping
from typing import Any

Multisine = dict[str, Any]
"""Plain JSON, from which the signal can be rebuilt. Empty for a loop that is not excited.

From `after` to `before` it is the sum of amplitude * sin(2 pi frequency (t - after) + phase) over
its `amplitudes`, `frequencies` and `phases`. It takes `fade` seconds to rise, and to die away.
"""


def excitation(multisines: Mapping[str, Multisine], loop: str, time: Any) -> Any:
    """What to add at these seconds since the experiment began: a number, or an array like them."""
    if loop not in multisines:
        raise KeyError(f"the study has no loop {loop!r} (it has {', '.join(multisines) or 'none'})")
    multisine = multisines[loop]
    if isinstance(time, int | float):  # A controller asks at each tick, and NumPy is slow for one.
        return _at(multisine, float(time), math.sin, min, max) if multisine else 0.0
    import numpy as np

    time = np.asarray(time, dtype=float)
    added = _at(multisine, time, np.sin, np.minimum, np.maximum) if multisine else 0 * np.abs(time)
    return added if time.ndim else float(added)


def scaled(multisines: Mapping[str, Multisine], share: float) -> dict[str, Multisine]:
    """The same signals, at this share of their size."""
    return {
        loop: each
        and {**each, "amplitudes": [float(f"{share * a:.4g}") for a in each["amplitudes"]]}
        for loop, each in multisines.items()
    }


def _at(multisine: Multisine, time: Any, sin: Any, least: Any, most: Any) -> Any:
    since, left = time - multisine["after"], multisine["before"] - time
    risen = least(most(least(since, left) / multisine["fade"], 0.0), 1.0)
    turned = math.tau * since
    lines = zip(multisine["amplitudes"], multisine["frequencies"], multisine["phases"], strict=True)
    total = sum(size * sin(frequency * turned + phase) for size, frequency, phase in lines)
    return sin(math.pi / 2 * risen) ** 2 * total + 0.0  # Never -0.0.

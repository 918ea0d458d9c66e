"""Rigs as rough as real ones, each with a simulator whose constants are only guessed.

What is logged is noisy and quantised, the clock jitters, and no two trials begin alike. Each rig
has effects that its simulator lacks at any constants.

`HELD_BACK` is for reporting only: tune nothing on those. One is spent once a result on it has led
to a change.
"""

from importlib import import_module

from benchmarks.rough.rig import Rig

TUNED_ON = ("spindle", "drone", "balancer", "arm", "barrel", "gimbal")
HELD_BACK = ("ram", "winder")


def rig_of(name: str) -> Rig:
    return import_module(f"{__name__}.{name}").RIG

"""Whether a study's rules can be read, and met."""

import numpy as np

from msafeopt.study.keys import Keys
from msafeopt.study.problems import Problem, quoted
from msafeopt.study.region import Region
from msafeopt.study.rules import parse
from msafeopt.study.sizes import MAX_RULES
from msafeopt.study.space import Space

_SAMPLES = 2048


def check_rules(study: Keys) -> None:
    if len(study.require) > MAX_RULES:
        raise Problem(f"a study can have at most {MAX_RULES} rules", "require")
    for index, text in enumerate(study.require):
        try:
            parse(text, {**study.parameters, **study.contexts})
        except Problem as problem:
            raise Problem(problem.message, "require", index) from None
    space = Space(study)
    sample = np.random.default_rng(0).uniform(-0.1, 1.1, (_SAMPLES, len(space.axes))).clip(0, 1)
    _check_seeds(study, space, sample)
    if study.seeds:
        return
    # A safe search begins at the safe end, and a bold one anywhere.
    first = 0 if study.safety.simulator else 1
    sample[:, :first] = 0

    def can_be_met(rules: tuple[str, ...], first: int) -> bool:
        region = Region(study, space, rules)
        return bool(
            region.holds(region.settle(region.settle(sample, first=first), first=first)).any()
        )

    if can_be_met(study.require, first):
        return
    count = next(n for n in range(1, MAX_RULES + 1) if not can_be_met(study.require[:n], first))
    rules, where = study.require[:count], "within the ranges"
    others = ", together with the rules before it" * can_be_met(rules[-1:], first)
    if can_be_met(rules, 0):
        where = f"at the safe end of {study.safety_parameter}, where the search begins,"
    raise Problem(f"no setting {where} meets {quoted(rules[-1])}{others}", "require", count - 1)


def _check_seeds(study: Keys, space: Space, sample: np.ndarray) -> None:
    """One that leaves a context open must meet the rules in some context."""
    for number, seed in enumerate(study.seeds, 0 if study.start else 1):
        points = sample[:256].copy() if study.contexts else sample[:1].copy()
        for at, name in enumerate(space.names):
            if name in seed:
                points[:, at] = space.axes[at].encode(seed[name])
        for index, text in enumerate(study.require):
            if not Region(study, space, (text,)).holds(points, given=True).any():
                who = f"seed {number}" if number else "the start"
                message = f"{who} breaks {quoted(text)}; correct one or the other"
                raise Problem(message, "require", index)

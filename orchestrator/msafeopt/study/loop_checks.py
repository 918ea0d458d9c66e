"""Whether a study's loops fit the rest of it."""

import re
from difflib import get_close_matches

from msafeopt.study.keys import Keys
from msafeopt.study.loops import MARGINS
from msafeopt.study.problems import KeyPath, Problem, quoted, suggestion
from msafeopt_workers.clocks import CLOCKS


def check_loops(study: Keys) -> None:
    for name in study.loops:
        _check_loop(study, name)
    for section in ("parameters", "contexts", "measures"):
        for name in (name for name in getattr(study, section) if name in study.loop_outputs):
            raise Problem(f"{name!r} is an output of a loop; choose another name", section, name)
    used: list[tuple[str, KeyPath]] = [(name, ("constraints", name)) for name in study.constraints]
    used += [(each.output, ("objective",)) for each in study.objectives]
    used += [(t, ("measures", n, "formula")) for n, m in study.measures.items() for t in m.terms]
    for name, path in used:
        if study.loops and name not in study.loop_outputs and name not in study.measures:
            _check_not_misspelt(study, name, path)


def _check_loop(study: Keys, name: str) -> None:
    """Its name heads a column of the excitation's file, beside the clock."""
    if name in CLOCKS or not re.fullmatch(r"[^\W\d][\w.-]{0,63}", name):
        rule = "begin with a letter, go on with letters, digits, _ . or -, and do not use `time`"
        raise Problem(f"{quoted(name)} cannot name a loop: {rule} or `t`", "loops", name)
    loop = study.loops[name]
    if len(set(loop.reads)) < len(loop.reads):
        raise Problem("names one series twice, and needs each logged by itself", "loops", name)
    for series in (each for each in loop.reads if each in study.ranges):
        message = f"{quoted(series)} is a parameter or context, and a loop reads series"
        raise Problem(message, "loops", name)
    first = next(other for other, each in study.loops.items() if each.added == loop.added)
    if first != name and loop.overlaps(study.loops[first].after, study.loops[first].before):
        message = f"is also what is added to the loop {first!r}; each needs a signal of its own"
        raise Problem(message, "loops", name, "added")


def _check_not_misspelt(study: Keys, output: str, path: KeyPath) -> None:
    loop, _, kind = output.rpartition(".")
    if loop and kind in MARGINS:
        message = f"{quoted(loop)} is not a loop of this study; {suggestion(loop, study.loops)}"
        raise Problem(message, *path)
    if loop in study.loops and (near := get_close_matches(kind, MARGINS, cutoff=0.5)):
        raise Problem(f"a loop has no output {quoted(kind)}; did you mean {near[0]!r}?", *path)

"""What a study's safety rests on, in words."""

from collections.abc import Iterator, Sequence

from msafeopt.report.words import count
from msafeopt.study import Study
from msafeopt.study.loops import MOST_SENSITIVITY
from msafeopt.study.problems import quoted
from msafeopt.study.readings import broken_limits, is_reading
from msafeopt.warm_start import Past

_MOST_WORDS = 12


def assumptions(study: Study) -> Iterator[str]:
    if study.safety.simulator:
        yield "The evaluator is a simulator, and nothing that it drives can be hurt."
        yield "Any setting within the ranges may be tried, however far it is from the last."
        return
    if study.seeds:
        open_ = [name for name in study.contexts if any(name not in s for s in study.seeds)]
        anywhere = f", at any {' and any '.join(open_)}" * bool(open_)
        if open_ and any(seed.keys() & open_ for seed in study.seeds):
            anywhere += " that a seed does not fix"
        anywhere += ", in any scenario" * bool(study.scenarios)
        yield f"No limit is broken at {_seeds(study)}{anywhere}."
    yield from _of_a_cap(study) if study.capped else _of_short_steps(study)
    yield from _of_loops(study)
    if study.safety.lipschitz:
        yield "Your bounds on slope and noise hold. Every trial is proved safe by them."
    if study.model.kind == "plain":
        yield "The paper's plain model fits your system. Do not rely on that with hardware."


def out_of_reach(study: Study, past: Sequence[Past]) -> Iterator[str]:
    """Without a cap no short step leads from one word to another."""
    if study.safety.simulator or not _takes_short_steps(study):
        return
    settings = [*study.seeds, *(each.params for each in past if _was_safe(study, each))]
    for name, parameter in study.parameters.items():
        if parameter.ordered or parameter.safe_end:
            continue
        known = {setting[name] for setting in settings}
        if closed := [quoted(word) for word in parameter.values or () if word not in known]:
            more = len(closed) - _MOST_WORDS
            words = ", ".join(closed[:_MOST_WORDS]) + f" and {more} more" * (more > 0)
            yield (
                f"{name} = {words} will never be tried: no short step leads to another word."
                " To open one, add a safe setting that has it to safety.seeds."
            )


def _takes_short_steps(study: Study) -> bool:
    """The user's own bounds, and the paper's model, certify whatever they reach."""
    return not (study.capped or study.safety.lipschitz or study.model.kind == "plain")


def _probed(study: Study) -> list[str]:
    from msafeopt.model.sizes import as_written  # It needs SciPy.
    from msafeopt.study.space import Space

    space = Space(study)
    return [space.names[at] for at, size in as_written(study, space).items() if size.next_probe]


def _seeds(study: Study) -> str:
    seeds = [f"the {count(len(study.safety.seeds), 'seed')} that you give"]
    return " or at ".join(["the start"] * bool(study.start) + seeds * bool(study.safety.seeds))


def _of_a_cap(study: Study) -> Iterator[str]:
    name, parameter = next(item for item in study.parameters.items() if item[1].safe_end)
    values = parameter.values or (parameter.low, parameter.high)
    ends = (parameter.numbers or values) if parameter.ordered else values
    safe, risky = (ends[0], ends[-1]) if parameter.safe_end == "low" else (ends[-1], ends[0])
    if not study.seeds:
        others = ", whatever the other values are" * (len(study.parameters | study.contexts) > 1)
        yield f"No limit is broken at {name} = {quoted(safe)}{others}."
    for output, limit in study.constraints.items():
        if len(limit.sides()) > 1:
            yield f"As {name} leaves {quoted(safe)}, {output} never backs from the side it nears."
            continue
        way = "falls" if limit.max is not None else "rises"
        yield f"As {name} goes from {quoted(safe)} to {quoted(risky)}, {output} never {way}."


def _of_short_steps(study: Study) -> Iterator[str]:
    if _takes_short_steps(study):
        yield "No limit is crossed from well inside it by one short step from a safe result."
        yield from _step_lengths(study)
        if probed := _probed(study):
            yield (
                f"No size is known for {' or '.join(probed)}: tiny probes come first, and grow"
                " quickly until an output answers. No limit is crossed before one does."
            )
        levelled = [
            name
            for name, p in study.parameters.items()
            if (p.count or 0) > 1 and (p.ordered or p.safe_end)
        ]
        if levelled:
            yield f"One level of {' or of '.join(levelled)} counts as such a step."
    if name := study.safety_parameter:
        yield (
            f"With {'a start' if study.start else 'seeds'}, nothing rests on the safe_end of"
            f" {name}. It only names the axis for the paper's rules and for every-x."
        )


def _step_lengths(study: Study) -> Iterator[str]:
    """The lengths of `safety.trust_region`, as changes of one gain."""
    on_curves = study.constraints.keys() <= study.measures.keys() | study.loop_outputs.keys()
    guided = study.prior or study.searches_simulator
    if not on_curves:
        yield "A step is at most 16% of a gain's value: less near a limit, and at first."
    elif study.loops:
        yield "Once the start's loops are measured, a step may be 82% of a gain's value."
    else:
        yield f"A step is usually at most {28 if guided else 16}% of a gain's value."
        yield "While whole responses come out as predicted, it may grow to 82%."
    if on_curves and guided:
        yield "While the simulator's predictions hold, it may grow to a factor of 2.7."
    if guided and study.loops and len(study.scenarios) > 1:
        yield "Where one scenario has gone, another may follow by a factor of up to 7."


def _of_loops(study: Study) -> Iterator[str]:
    for name, loop in study.loops.items():
        if loop.amplitude:
            added = f"an rms of {quoted(loop.amplitude)} to {loop.reads[0]}"
            yield f"Adding {added} breaks no limit that the start keeps without it."
        if f"{name}.sensitivity" not in study.constraints:
            yield (
                f"The loop {name} is stable at first. The search keeps {name}.sensitivity to"
                f" {quoted(MOST_SENSITIVITY)}, or to the start's highest if that is more."
            )


def _was_safe(study: Study, experiment: Past) -> bool:
    outputs = experiment.outputs
    read = all(is_reading(outputs.get(name)) for name in study.outputs)
    return read and not (experiment.prior or experiment.aborted or broken_limits(study, outputs))

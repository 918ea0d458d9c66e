"""`msafeopt check`."""

from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from msafeopt import journal
from msafeopt.cli.assumptions import assumptions, out_of_reach
from msafeopt.cli.findings import show_if_simulator
from msafeopt.cli.logs import LogOption, show_measures
from msafeopt.cli.options import DefaultStudyFile, Out, Overrides, load_study
from msafeopt.cli.terminal import say, show_section, show_table, warn
from msafeopt.cli.words import pairs
from msafeopt.errors import InputError
from msafeopt.journal.edits import check_edits
from msafeopt.report.words import count
from msafeopt.study import Study
from msafeopt.study.checks import grid_points
from msafeopt.study.evaluator import evaluator_spec, find_evaluator, look_for_robot
from msafeopt.study.loops import Loop
from msafeopt.study.problems import quoted
from msafeopt.study.ranges import Parameter
from msafeopt.warm_start import Past, read_past


def check(
    file: DefaultStudyFile = None,
    overrides: Overrides = None,
    out: Out = None,
    log: LogOption = None,
) -> None:
    """Say in words how a study is understood, and find its evaluator. Runs nothing.

    For a ROS 2 robot, it also looks for the node, parameters and topics, and moves nothing.
    With --log, it prints that log's measures beside their limits instead.

    \b
    Example:
      msafeopt check servo.yaml
      msafeopt check servo.yaml --set constraints.speed.max=8
      msafeopt check servo.yaml --log step.csv
    """
    study = load_study(file, overrides)
    if log is not None:
        show_measures(study, log)
        return
    study.check_new_trials()
    evaluators = [*_simulator(study), *_evaluator(study)]
    folder = study.out_folder(out)
    past = _copied_past(study, folder) or read_past(study)
    aims = (
        f"{'maximize' if aim.maximize else 'minimize'} {aim.output}" for aim in study.objectives
    )
    goal = " and ".join(aims)
    say(f"The study {study.name} is valid.", "bold")
    show_if_simulator(study)
    say(f"\nM{goal[1:]}, by tuning:")
    show_table([name, _parameter(study, p)] for name, p in study.parameters.items())
    say(f"while keeping, in {'the best setting' if study.safety.simulator else 'every trial'}:")
    show_table(_described(study.constraints))
    show_section("and meeting:", ([" ".join(rule.split())] for rule in study.require))
    show_section("given what the world sets:", _described(study.contexts))
    show_section(
        "in each of these scenarios, over which the objective is averaged:",
        ([name, pairs(values, len(values))] for name, values in study.scenarios.items()),
    )
    show_section("and, in the simulator, over these uncertain constants:", _described(study.varied))
    show_section("\nThese are worked out from what each trial returns:", _described(study.measures))
    show_section(
        "\nThe margins of these loops are measured, from the series that trials return:",
        ([name, _loop(loop)] for name, loop in study.loops.items()),
    )
    show_section("\nSafety rests on this:", ([sentence] for sentence in assumptions(study)))
    say()
    for sentence in chain(_search(study), _stops(study), evaluators, _past(study, past)):
        say(sentence)
    warn(*out_of_reach(study, past))
    _show_folder(study, folder)
    for part in (study.for_simulator(), study) if study.searches_simulator else (study,):
        if part.evaluator and part.evaluator.builtin == "ros2":
            _show_robot(part)


def _described(sections: Mapping[str, Any]) -> list[list[str]]:
    return [[name, each.describe()] for name, each in sections.items()]


def _parameter(study: Study, parameter: Parameter) -> str:
    words = parameter.describe()
    if not parameter.ordered and not parameter.safe_end and parameter.count != 1:
        words += ", in no order"
    if parameter.max_step:
        words += f", by at most {quoted(parameter.max_step)} from one trial to the next"
    if parameter.readback:
        words += f"; the value used is read from {parameter.readback}"
    if parameter.start is not None:
        words += f"; starts at {quoted(parameter.start)}"
    return words + "; the safety parameter" * bool(parameter.safe_end)


def _loop(loop: Loop) -> str:
    words = f"{loop.added} is added to {loop.command or loop.setpoint}"
    words += f", which {loop.measured} follows" * bool(loop.setpoint)
    if loop.amplitude is None:
        words += ", by the rig itself"
    else:
        words += f", with an rms of at most {quoted(loop.amplitude)}"
    ends = {"after": loop.after, "before": loop.before}
    return words + "".join(f", {end} {quoted(at)} s" for end, at in ends.items() if at is not None)


def _search(study: Study) -> Iterator[str]:
    points = grid_points(study)
    where = f"on a grid of {count(points, 'point')}" if points else "continuously"
    goal = "the one best safe setting"
    if len(study.objectives) > 1:
        goal = "the safe front: the settings that no other beats in every objective"
    if study.search.goal == "every-x":
        goal = f"the best safe {study.safety_parameter} for every setting of the others"
    if study.safety.simulator:
        goal = "front" if len(study.objectives) > 1 else "best setting"
        yield f"The bold search covers the ranges {where}, for the {goal} within the limits."
    else:
        yield f"The {study.search.rule} rule searches {where} for {goal}."
    if not (study.capped or study.safety.simulator):
        yield "The search is local: it finds only what a chain of safe steps leads to."
    if study.objective.monotone and not study.safety.simulator:
        yield f"It takes {study.objective.output} to improve away from the safe end."
    trials = count(study.budget, "trial")
    yield f"It runs up to {trials}, {study.workers} at a time, with seed {study.seed}."
    amounts = {"CPU": study.cluster.cpus, "GPU": study.cluster.gpus, **study.cluster.resources}
    if needs := [f"{quoted(amount)} {name}" for name, amount in amounts.items() if amount]:
        yield f"Each worker reserves {', '.join(needs)}."


def _stops(study: Study) -> Iterator[str]:
    if study.safety.simulator:
        yield "Once a trial has given a reading, none that diverges or crashes stops it."
        if gain := study.search.stop_gain:
            yield f"It stops once less than {quoted(gain)} is left to gain near the best trial."
        return
    reasons = [f"after {count(study.safety.max_failures, 'failure')} in a row"]
    if study.safety.max_violations is None and study.may_be_a_machine:
        reasons.append("at each violation until it is run again")
    if study.safety.max_violations:
        reasons.append(f"after {count(study.safety.max_violations, 'violation')}")
    if study.search.stop_gain:
        near = "" if study.capped else " near the best trial"
        reasons.append(f"once less than {quoted(study.search.stop_gain)} is left to gain{near}")
    start = "a seed" if study.safety.seeds else "the start" if study.start else "the safe end"
    yield f"It stops early {', '.join(reasons)}, or if {start} proves unsafe."


def _simulator(study: Study) -> Iterator[str]:
    if not (study.simulator and study.searches_simulator):
        return
    bold = study.for_simulator()
    found = find_evaluator(bold) if bold.evaluator else "a function that Python must hand over"
    yield f"A simulator is searched first, and only its trials may break limits. It is {found}."
    yield f"It gets up to {count(bold.budget, 'run')}, {bold.workers} at a time."
    if study.simulator.wait:
        yield "The study then waits for `msafeopt resume`."


def _evaluator(study: Study) -> list[str]:
    if study.evaluator is None:
        return ["There is no evaluator: run the trials with `msafeopt ask` and `msafeopt tell`."]
    sentences = [f"The evaluator is {find_evaluator(study)}."]
    if study.evaluator.options:
        sentences.append(f"It is given the options {', '.join(study.evaluator.options)}.")
    if leave := study.evaluator.leave:
        sentences.append(f"At the end, each worker leaves its rig on the {leave} setting.")
    if study.evaluator.timeout:
        sentences.append(f"A trial fails after {quoted(study.evaluator.timeout)} seconds.")
    return sentences


def _show_robot(study: Study) -> None:
    """Having no robot is not an error: the study may be written far from it."""
    watched = {limit["output"] for limit in evaluator_spec(study).limits}
    if at_once := [name for name in study.constraints if name in watched]:
        say(f"A trial ends at once if it passes the limit on {' or '.join(at_once)}.")
    if later := [name for name in study.constraints if name not in watched]:
        say(f"Only when a trial has ended is it judged on {' and '.join(later)}.")
    options = study.evaluator.options if study.evaluator else {}
    if "apply" not in options and (service := options["experiment"][0].get("call")):
        warn(
            f"the experiment begins by calling {service}. If that makes the node take up its gains,"
            " name it under the option `apply`, so that it is also called when gains are put back."
        )
    robot = "the simulated robot" if study.is_a_part else "the robot"
    say(f"Looking for {robot}. Nothing is set or sent.")
    if absence := look_for_robot(study):
        warn(f"{robot} was not checked: {absence}")
    else:
        say("Its node and parameters, and the peer of each step, are there. Every signal arrives.")


def _copied_past(study: Study, folder: Path) -> list[Past]:
    """A study that has begun has its own copy, and needs its sources no more."""
    try:
        history = journal.read(folder)
    except InputError:
        return []
    if any(
        getattr(study, k) not in ((), getattr(history.study, k)) for k in ("warm_start", "prior")
    ):
        return []
    warm_start = [trial for trial in history.ended if trial.basis == "warm-start"]
    similar = history.prior[: len(history.prior) - len(history.guides or ())]
    return [
        Past(trial.params, trial.outputs, trial.context, trial.aborted, str(folder), prior)
        for trials, prior in ((warm_start, False), (similar, True))
        for trial in trials
    ]


def _past(study: Study, past: list[Past]) -> Iterator[str]:
    for sources, prior in ((study.warm_start, False), (study.prior, True)):
        if sources and (own := [each for each in past if each.prior == prior]):
            found = f"{count(len(own), 'experiment')} in {', '.join(s.path for s in sources)}"
            use = (
                f"is guided by {found}, which certify nothing" if prior else f"starts from {found}"
            )
            first = pairs(own[0].params | own[0].context | own[0].outputs, most=12)
            yield f"It {use}. The first: {first}"


def _show_folder(study: Study, folder: Path) -> None:
    """Not an error: the file is valid, and the run may be given another folder."""
    try:
        if not journal.exists(folder):
            say(f"Results go to {folder}.")
            return
        history = journal.read(folder)
        check_edits(history, study)
    except InputError as error:
        warn(str(error))
        return
    ended = sum(trial.uses_budget for trial in history.ended)
    say(f"{folder} already holds {count(ended, 'trial')} of it, and a run goes on from there.")

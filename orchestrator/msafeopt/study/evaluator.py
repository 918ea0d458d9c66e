"""From a study to what a worker needs in order to build its evaluator, and whether it can."""

import base64
import math
import pickle
import pkgutil
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

from msafeopt.study.measures import EXTREMES, Measure
from msafeopt.study.problems import suggestion
from msafeopt.study.ranges import Range
from msafeopt.study.schema import Study
from msafeopt.trial import Params, Value
from msafeopt_workers import EvaluatorError, EvaluatorSpec, locate
from msafeopt_workers.contract import SampleLimit, UnavailableError
from msafeopt_workers.evaluators.kinds import FMU, ROS2
from msafeopt_workers.simulators import SIMULATORS


def evaluator_spec(study: Study) -> EvaluatorSpec:
    evaluator = study.evaluator
    if evaluator is None:
        raise study.error(
            "is required to run trials. Add one, such as `evaluator: {python: rig.py:evaluate}`, "
            "or run the experiments yourself with `msafeopt ask` and `msafeopt tell`.",
            "evaluator",
        )
    spec = EvaluatorSpec(
        python=evaluator.python,
        command=evaluator.command,
        builtin=evaluator.builtin,
        options=evaluator.options,
        timeout=evaluator.timeout,
        folder=str(study.folder),
        judged=tuple(study.returned),
        measured=tuple(study.series),
        applies=evaluator.leave is not None,
        pickled=study.pickled_evaluator,
        log_settings=tuple(study.settings_in_logs),
        log_names=study.names_in_logs,
        added={name: loop.added for name, loop in study.loops.items() if loop.amplitude},
        conditions=tuple(_conditions(study)),
    )
    if spec.builtin not in (FMU, ROS2):
        return spec
    # ROS ends a trial at a limit, and what a simulator does past one is worth seeing.
    runs_on = spec.builtin == ROS2 and study.safety.simulator
    return replace(
        spec,
        parameters={n: _examples(p, spec.builtin == ROS2) for n, p in study.parameters.items()},
        limits=() if runs_on else tuple(sample_limits(study)),
        is_safe=pickled_safety_test(study) if spec.builtin == ROS2 else None,
        must_be_simulated=runs_on,
    )


def _examples(parameter: Range, off_any_step: bool = False) -> list[Value]:
    """Whatever accepts these values accepts all of the parameter's: its ends, and one between."""
    if parameter.values is not None:
        return list(parameter.values)
    if (step := parameter.step) is not None:
        multiples = parameter.multiples
        numbers = [float(count * step) for count in (*multiples[:2], multiples[-1])]
    else:
        low, high = parameter.ends
        fraction = math.floor(low) + 0.5
        numbers = [low, high, fraction if low < fraction < high else (low + high) / 2]
        if off_any_step:  # A ROS node may take only steps. An arbitrary point shows it has none.
            numbers.append(low + (high - low) / math.pi)
    return [parameter.canonical(number) for number in numbers]


def _conditions(study: Study) -> Iterator[tuple[str, Params]]:
    """For `EvaluatorSpec.conditions`: each scenario, and each example of each varied constant."""
    varied = study.varied if study.safety.simulator else {}
    examples = {name: _examples(each) for name, each in varied.items()}
    plant = {name: values[0] for name, values in examples.items()}
    for name, scenario in study.scenarios.items():
        yield f"in the scenario {name}" + ", with simulator.vary" * bool(plant), plant | scenario
    first = next(iter(study.scenarios.values()), {})
    for name, values in examples.items():
        for value in values:
            yield "with simulator.vary", plant | first | {name: value}


def sample_limits(study: Study) -> Iterator[SampleLimit]:
    """The limits that one sample can break, whatever follows it."""
    for output, limit in study.constraints.items():
        if output in study.loop_outputs:
            continue
        for side in limit.sides():
            # An output that is returned as it is has no measure, and is its own series.
            worst = "max" if side.sign > 0 else "min"
            measure = study.measures.get(output) or Measure.model_validate({worst: output})
            if measure.kind in EXTREMES and (measure.kind == "min") == (worst == "min"):
                yield SampleLimit(
                    output=output,
                    series=measure.series,
                    kind=measure.kind,
                    bound=side.value,
                    target=measure.target,
                    after=measure.after,
                    before=measure.before,
                )


def pickled_safety_test(study: Study) -> str:
    """For `EvaluatorSpec.is_safe`. The workers' package knows nothing of measures."""
    # A study only names the class, as it names its evaluator: `signals` lies above it.
    test = pkgutil.resolve_name("msafeopt.signals.safety_test:SafetyTest")(study)
    return base64.b64encode(pickle.dumps(test)).decode()


def find_evaluator(study: Study, *, on_cluster: bool = False) -> str:
    """Say what the evaluator is and where, or raise InputError. Runs none of its code."""
    study.check_new_trials()
    spec = evaluator_spec(study)
    if spec.builtin in (FMU, ROS2):
        _check_connection(study, spec)
    if spec.builtin:
        _check_scenarios_differ(study, spec.builtin)
    try:
        found = locate(spec)
    except EvaluatorError as error:
        # A package or a program may be installed only on the machine that a rig is wired to.
        is_file = (spec.python or "").rpartition(":")[0].endswith(".py")
        installed = not (is_file or spec.builtin)
        local = installed or isinstance(error, UnavailableError)
        if (on_cluster or study.cluster.resources) and local:
            return f"not found here, so the workers' machines must have it ({error})"
        raise study.error(str(error), "evaluator") from None
    if spec.builtin in SIMULATORS:
        _check_simulator_names(study, spec.builtin)
        _check_simulator_loops(study, spec.builtin)
    return found


def look_for_robot(study: Study) -> str | None:
    """Find a ROS study's node, parameters and topics, or raise InputError. Sets and sends nothing.

    Where there is no robot at all to look at, returns why.
    """
    from msafeopt_workers.ros2.rig import look  # No other command waits for it.

    try:
        look(evaluator_spec(study))
    except UnavailableError as error:
        return str(error)
    except EvaluatorError as error:
        raise study.error(str(error), "evaluator") from None
    return None


def _check_scenarios_differ(study: Study, builtin: str) -> None:
    for (one, values), (other, others) in combinations(study.scenarios.items(), 2):
        if values == others:
            message = f"has the same values as {one}, and {builtin} goes by nothing else"
            raise study.error(message, "scenarios", other)


def _check_connection(study: Study, spec: EvaluatorSpec) -> None:
    for name, added in spec.added.items() if spec.builtin == FMU else ():
        inputs = spec.options.get("inputs")
        if isinstance(inputs, dict) and added in inputs and _readers(study, added) > 1:
            raise study.error(
                f"comes back as the excitation alone, and {added} is read as the whole input too."
                f" Write `added: wiggle`, and give the evaluator `names: {{wiggle: {added}}}`",
                *("loops", name, "added"),
            )
    if study.contexts:
        raise study.error(f"the {spec.builtin} evaluator cannot report any", "contexts")
    if spec.builtin == ROS2 and study.workers > 1 and not study.cluster.resources:
        raise study.error(
            "must be 1, or several would drive the same robot at once. For several robots, tie"
            " each worker to its own with `cluster.resources`",
            "workers",
        )


def _readers(study: Study, series: str) -> int:
    of_loops = sum(loop.reads.count(series) for loop in study.loops.values())
    return of_loops + sum(series in measure.reads for measure in study.measures.values())


def _check_simulator_loops(study: Study, builtin: str) -> None:
    own = SIMULATORS[builtin].loop
    for index, (name, loop) in enumerate(study.loops.items()):
        if own is None:
            raise study.error(f"{builtin} has no loop that can be excited", "loops", name)
        if index or (loop.command, loop.added) != own or not loop.amplitude:
            form = f"{{command: {own[0]}, added: {own[1]}, amplitude: ...}}"
            raise study.error(f"{builtin} has one loop, which is {form}", "loops", name)


def _check_simulator_names(study: Study, builtin: str) -> None:
    simulator = SIMULATORS[builtin]
    for name in study.parameters:
        if name not in simulator.parameters:
            advice = suggestion(name, simulator.parameters)
            raise study.error(f"{builtin} has no such parameter; {advice}", "parameters", name)
    for name in simulator.parameters:
        if name not in study.parameters and name not in study.contexts:
            raise study.error(f"{builtin} also needs {name!r}", "parameters")
    for name in study.returned:
        if name not in simulator.outputs:
            key = "objective" if name in study.outputs else "parameters"
            key = key if name in study.reported else "measures"
            path = ("constraints", name) if name in study.constraints else (key,)
            advice = suggestion(name, simulator.outputs)
            raise study.error(f"{builtin} has no output {name!r}; {advice}", *path)

"""What the ROS 2 and FMU evaluators must be told of a study, in place of the user's own code."""

import base64
import math
import pickle
import pkgutil
from collections.abc import Iterator

from msafeopt.study.measures import EXTREMES, Measure
from msafeopt.study.ranges import Range
from msafeopt.study.schema import Study
from msafeopt.trial import Params, Value
from msafeopt_workers.contract import SampleLimit


def examples_of(parameter: Range) -> list[Value]:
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
    return [parameter.canonical(number) for number in numbers]


def conditions_of(study: Study) -> Iterator[tuple[str, Params]]:
    """For `EvaluatorSpec.conditions`: each scenario, and each example of each varied constant."""
    varied = study.varied if study.safety.simulator else {}
    examples = {name: examples_of(each) for name, each in varied.items()}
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

"""Where a rig did not use the value that it was sent."""

from msafeopt.diagnostics.thresholds import FEW, FEWEST
from msafeopt.model.evidence import Evidence
from msafeopt.study import Study
from msafeopt.study.space import Space

MISSED = 0.02
"""The share of its range by which a parameter may miss its command without a warning."""


def mismatches(study: Study, space: Space, evidence: Evidence) -> dict[str, str]:
    """A warning for each parameter that the latest result shows not to follow its commands."""
    trial, found = evidence.trials[-1], {}
    advice = (
        "If the rig takes only some values, give the parameter a `resolution`. If it cannot reach"
        " part of the range, narrow that."
    )
    for name, output in study.readbacks.items():
        sent, used = trial.params[name], study.used(trial)[name]
        axis, commands = space.axes[space.names.index(name)], set()
        for earlier in reversed(evidence.trials[-FEW * FEWEST :]):
            if output in earlier.outputs:
                if study.used(earlier)[name] != used:
                    break
                commands.add(earlier.params[name])
        fact = f"Trial {trial.id} asked for {name} = {sent:.6g}, and the rig used {used:.6g}"
        if len(commands) > FEWEST:
            found[name] = (
                f"{name} is not moving. {fact}, as it did for {len(commands) - 1} other values."
                f" Check that writes reach the rig. {advice}"
            )
        elif abs(axis.encode(used) - axis.encode(sent)) > MISSED:
            found[name] = f"{fact}. The search allows for a difference that repeats. {advice}"
    return found

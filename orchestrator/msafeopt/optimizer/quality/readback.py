"""Where a rig did not use the value that it was sent."""

from msafeopt.study import Study
from msafeopt.study.space import Space
from msafeopt.trial import Trial

_LARGE = 0.02
"""Of a parameter's range."""


def mismatches(study: Study, space: Space, trial: Trial) -> dict[str, str]:
    """A warning for each parameter that came back far from what was asked."""
    used, found = study.used(trial), {}
    for name in study.readbacks:
        axis = space.axes[space.names.index(name)]
        if abs(axis.encode(used[name]) - axis.encode(trial.params[name])) > _LARGE:
            found[name] = (
                f"Trial {trial.id} asked for {name} = {trial.params[name]:.6g}, and the rig used"
                f" {used[name]:.6g}. The models learn at the value that was used, which had not"
                " been certified. If the rig cannot reach part of the range, narrow it."
            )
    return found

"""A small study, and a loop that runs one in this process."""

from msafeopt import Optimizer, Study

S = {"low": 0, "high": 1, "safe_end": "low"}
X = {"low": 0, "high": 1}


def toy(**settings):
    required = {
        "parameters": {"s": S, "x": X},
        "objective": {"maximize": "f"},
        "constraints": {"g": {"max": 1}},
        "budget": 25,
    }
    return Study(**{**required, **settings})


def slope(p):
    """The limit binds: the best safe f is about 0.58, near s = 0.6 and x = 0.45."""
    return {"f": p["s"] - 2 * (p["x"] - 0.5) ** 2, "g": 0.1 + 1.2 * p["s"] + 0.4 * p["x"]}


def run(study, evaluate=slope, count=None, context=None):
    """Ask and tell, one trial at a time. `study` may be an optimiser to go on with."""
    optimizer = study if isinstance(study, Optimizer) else Optimizer(study)
    for _ in range(count or optimizer.study.budget):
        if (trial := optimizer.ask(context)) is None:
            break
        optimizer.tell(trial.id, evaluate({**trial.params, **trial.context}))
    return optimizer


def settings(optimizer, *, repeats=True):
    trials = (trial for trial in optimizer.trials if repeats or trial.repeat_of is None)
    return [tuple(trial.params.values()) for trial in trials]

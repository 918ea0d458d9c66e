"""How often a gain is said to change nothing: `python -m benchmarks.ignored`.

In a third of the runs one gain stays at its start whatever is sent, in a sixth all do, and in the
rest none. Each has 10 trials for each gain with measures, and 20 with numbers.
"""

import argparse
from collections import Counter

import numpy as np
from benchmarks import loops
from benchmarks.runs import drive

from msafeopt.optimizer.ignored import ALONE, NAMED

IGNORED = ("one", "none", "all", "none", "one", "none")


def run(seed: int) -> Counter:
    rng = np.random.default_rng(seed)
    task = list(loops.SMALL.values())[rng.integers(len(loops.SMALL))](seed)
    names, kind, series = list(task.parameters), IGNORED[seed // 2 % 6], rng.random() < 0.5
    ignored = {"one": [str(rng.choice(names))], "all": names, "none": []}[kind]
    keys = {"measures": task.measures, "budget": 10 * len(names)} if series else {}

    def evaluate(trial):
        params = trial.params | {name: task.start[name] for name in ignored}
        return (task.respond if series else task.evaluate)(params, trial.seed)

    trials = drive(task.study(seed=seed, **keys), "msafeopt", evaluate).search.trials
    named = {name for trial in trials for name in trial.notes.get(NAMED, ())}
    counts = Counter(trials=len(trials), checks=sum(ALONE in trial.notes for trial in trials))
    if kind == "all":
        counts.update({"all": 1, "all named": bool(named)})
    else:
        for name in names:
            key = "one" if name in ignored else "works"
            counts.update({key: 1, f"{key} named": name in named})
    return Counter({(task.noisy, key): count for key, count in counts.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=92_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=72)
    options = parser.parse_args()
    total = sum(map(run, range(options.first, options.first + options.runs)), Counter())
    print("| Rig | One ignored: named | All ignored: warned | Working: named | Trials spent |")
    for noisy in (False, True):
        cells = [
            f"{total[noisy, f'{k} named']} of {total[noisy, k]}" for k in ("one", "all", "works")
        ]
        spent = f"{total[noisy, 'checks']} of {total[noisy, 'trials']}"
        print(f"| {'Noisy' if noisy else 'Exact'} | {' | '.join(cells)} | {spent} |")


if __name__ == "__main__":
    main()

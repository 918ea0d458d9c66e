"""A quick check for whoever changes the search under a cap: `make check-search`.

It fails if regret on one of the paper's problems has risen past its bound, if a trial is unsafe, or
if a step on the paper's grid has become dear. Its seeds are fixed, and were used in tuning.
"""

import sys

import numpy as np
from benchmarks import speed
from benchmarks.runs import pool
from benchmarks.search import Setup, paper_run

SEEDS = range(8)
MOST_REGRET = {"clinical": 0.012, "branin": 0.12, "pendulum": 0.2, "hartmann3": 0.47}
LEAST_RATIO = 10.0
"""How many times cheaper a step is than scikit-learn's."""


def _verdict(text: str, passed: bool) -> bool:
    print(f"{'ok    ' if passed else 'FAILED'} {text}", flush=True)
    return passed


def main() -> None:
    verdicts = []
    with pool("msafeopt") as workers:
        for name, most in MOST_REGRET.items():
            jobs = [workers.submit(paper_run, name, seed, Setup()) for seed in SEEDS]
            runs = [job.result() for job in jobs]
            regret = np.mean([run.regret for run in runs])
            unsafe = sum(sum(run.unsafe) for run in runs)
            text = f"{name}: mean regret {regret:.3g} (at most {most}), {unsafe} unsafe trials"
            verdicts.append(_verdict(text, regret <= most and not unsafe))
        ratio = workers.submit(speed.against_scikit_learn).result()
    text = f"a step is {ratio:.1f} times cheaper than scikit-learn's (at least {LEAST_RATIO:g})"
    verdicts.append(_verdict(text, ratio >= LEAST_RATIO))
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()

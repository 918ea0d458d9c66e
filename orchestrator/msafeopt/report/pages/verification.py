"""verify.html: one page on a verification, for a reviewer to print and sign."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from msafeopt.journal import History
from msafeopt.report.pages import loops
from msafeopt.report.pages.render import render
from msafeopt.report.verification import SIMULATED, comparison
from msafeopt.trial import Trial


def verification_page(history: History, data: Mapping[str, Any]) -> str:
    """`data` is what verify.json holds."""
    study, trials = history.study, [history.trials[id] for id in data["trials"]]
    return render(
        "verification.html",
        {"figures": _figures(history, data, trials) if data["passed"] is not None else {}},
        title=f"Verification of {study.name}",
        study=study,
        v=data,
        trials=trials,
        outputs=list(dict.fromkeys([*study.outputs, *(f"{n}.sensitivity" for n in study.loops)])),
        own_outputs=[*study.constraints, *study.loop_outputs],
        comparison=comparison(data),
        simulated=SIMULATED,
    )


def _figures(history: History, data: Mapping[str, Any], trials: list[Trial]) -> dict[str, Any]:
    """The report's Bode plot of each loop, from these trials alone."""
    measured = [trial for trial in trials if trial.loops]
    roles = {
        role: next((vars(trial) for trial in measured if trial.params == data[key]), None)
        for role, key in (("start", "start"), ("best", "params"))
    }
    figures = loops.figures(replace(history, ended=measured, status="finished"), roles)
    return {name: figure for name, figure in figures.items() if name.startswith("bode")}

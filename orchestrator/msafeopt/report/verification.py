"""verify.json, and what the commands and pages say of a verification."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from msafeopt.journal import History
from msafeopt.journal.verification import Verification
from msafeopt.report import files
from msafeopt.report.margins import margins_note
from msafeopt.report.measured import by_scenario, measured
from msafeopt.report.table import timestamp
from msafeopt.report.words import times
from msafeopt.study import Study
from msafeopt.study.space import Space
from msafeopt.trial import Params, Trial
from msafeopt_workers.evaluators.kinds import ROS2

DATA, PAGE = "verify.json", "verify.html"
SIMULATED = "It was run in a simulator, and says nothing of a machine."
_PASSED = {"passed": True, "failed": False, "inconclusive": False, "unfinished": None}


def is_simulated(study: Study) -> bool:
    """Whether its own trials are known to be a simulator's."""
    if (evaluator := study.evaluator) is None:
        return study.safety.simulator
    on_simulated_time = evaluator.builtin == ROS2 and evaluator.options.get("use_sim_time") is True
    return on_simulated_time or not study.may_be_a_machine


def write_verification(history: History, summary: Mapping[str, Any]) -> None:
    """Rebuild the files of the latest, if the study has had one."""
    if history.verifications:
        from msafeopt.report.pages.verification import verification_page

        data = described(history, summary)
        files.write_json(history.folder / DATA, data)
        files.write_text(history.folder / PAGE, verification_page(history, data))


def described(history: History, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The latest verification, as verify.json holds it."""
    *earlier, latest = history.verifications
    trials, best = latest.trials(history.trials, history.verifications), summary["best"]
    shown = "params", "start", "context", "scenarios", "runs", "improvements", "checks"
    return {
        "study": history.study.name,
        "study_id": history.study_id,
        "passed": _PASSED[latest.verdict],
        "verdict": latest.verdict,
        "message": latest.sentence,
        "simulator": is_simulated(history.study),
        # With contexts the summary's best may be for another one.
        "superseded": not latest.context and latest.params != (best and best["params"]),
        **{key: asdict(latest)[key] for key in shown},
        **_margins(history.study, [t for t in trials if t.params == latest.params]),
        "trials": [trial.id for trial in trials],
        "failed_trials": [trial.id for trial in trials if trial.state == "failed"],
        "finished": timestamp(max((trial.finished or 0 for trial in trials), default=0) or None),
        "provenance": latest.provenance,
        "earlier": [
            {"params": each.params, "verdict": each.verdict, "reason": each.reason}
            for each in earlier
        ],
    }


def _margins(study: Study, trials: list[Trial]) -> dict[str, Any]:
    """The worst of each that these trials read, whether or not it is limited."""
    runs, setting = [trial for trial in trials if trial.state == "completed"], {}
    if runs:
        setting = measured(study, runs, runs[0]) | {"scenarios": by_scenario(study, runs, runs[0])}
    outputs = setting.get("outputs", {})
    return {
        "margins": {name: outputs[name] for name in study.loop_outputs if name in outputs},
        "margins_note": margins_note(study, setting),
    }


def verifications_of(history: History, params: Params, context: Params) -> list[Verification]:
    """Those of this very setting, in a like context. The latest is last."""
    space = Space(history.study)
    here = space.point(params, context)[None]
    return [
        each
        for each in history.verifications
        if each.params == params and space.in_context(here, space.context(each.context))[0]
    ]


def standing(history: History, params: Params, context: Params) -> dict[str, Any]:
    """Whether a setting is `verified`, and a `note` that says so. One that was begun later, and
    has not finished, takes nothing away from a verdict."""
    own = verifications_of(history, params, context)
    last = next((each for each in reversed(own) if each.verdict != "unfinished"), None)
    if last and last.verdict == "passed":
        each = " in each scenario" * bool(last.scenarios)
        note = f"This setting passed its verification, in which it ran {times(last.runs)}{each}."
        return {"verified": True, "note": note + f" {SIMULATED}" * is_simulated(history.study)}
    note = "This setting has not been verified."
    if own:
        note += f" {own[-1].sentence}"
    elif others := [each for each in history.verifications if each.verdict in ("passed", "failed")]:
        where = " or context" * bool(history.study.contexts)
        note += f" The verification that {others[-1].verdict} was of another setting{where}."
    return {"verified": False, "note": note}


def comparison(data: Mapping[str, Any]) -> list[str]:
    """A sentence on each objective, or one on why there is none. `data` is verify.json's."""
    if data["start"] is None:
        return ["There is no safe start to compare it with, so only its limits are checked."]
    if data["start"] == data["params"]:
        return ["The recommendation is the start, so only its limits are checked."]
    return [_in_words(gain) for gain in data["improvements"]]


def _in_words(gain: Mapping[str, Any]) -> str:
    amount, share, lower, upper = (gain[key] for key in ("amount", "share", "lower", "upper"))
    text = f"{gain['output']} went from {gain['start']:.5g} to {gain['recommended']:.5g}"
    text += f": an improvement of {amount:.5g}" + (f" ({100 * share:.4g}%)" if share else "")
    if lower is None:
        return f"{text}. One run gives no interval."
    text += f", from {lower:.5g} to {upper:.5g} with {gain['confidence']:.0%} confidence."
    return f"{text} That is within the noise." if lower < 0 < upper else text

"""What a study has found, as `run`, `status`, `tell` and `verify` print it."""

from pathlib import Path
from typing import Any

from msafeopt.cli.terminal import say, show_table
from msafeopt.cli.words import exact, rounded
from msafeopt.journal import History
from msafeopt.report import files
from msafeopt.report.improvement import in_words
from msafeopt.report.margins import shown
from msafeopt.report.rigs import where_rigs_are
from msafeopt.report.verification import DATA, PAGE, SIMULATED, comparison
from msafeopt.report.words import count, goal, times
from msafeopt.study import Study
from msafeopt.study.settings import SIMULATOR_NOTICE

Summary = dict[str, Any]

_MOST_ROWS = 20
_HELD = {True: "held", False: "BROKEN", None: ""}


def show_if_simulator(study: Study) -> None:
    if study.safety.simulator:
        say(SIMULATOR_NOTICE, "bold yellow")


def show_counts(summary: Summary) -> None:
    ended = summary["completed"] + summary["failed"]
    parts = [f"{summary['completed']:,} completed", f"{summary['failed']:,} failed"]
    parts += [f"{summary['interrupted']:,} interrupted"] * bool(summary["interrupted"])
    if summary.get("simulator"):
        parts.append(f"{summary['past_limit']:,} past a limit")
    else:
        parts.append(count(summary["violations"], "violation"))
    parts += [count(summary["repeats"], "repeat")] * bool(summary["repeats"])
    parts += [f"{summary['excited']:,} excited"] if summary.get("excited") else []
    parts += [count(len(summary["corrections"]), "correction")] * bool(summary["corrections"])
    past = summary["warm_start"]
    start = f", after {count(past, 'past experiment')}" if past else ""
    start += f", guided by {count(summary['prior'], 'result')}" if summary.get("prior") else ""
    line = f"{ended:,} of {count(summary['budget'], 'trial')}{start}: {', '.join(parts)}."
    if verifying := summary.get("verifying"):
        line += f" Besides them, {count(verifying, 'trial')} to verify."
    say(line, "red" if summary["violations"] else "")


def show_findings(study: Study, summary: Summary) -> None:
    say()
    best = summary["best"]
    if best is None:
        say(f"There is no best setting: {_why_none(summary)}.")
        return
    _show_best(study, summary, best)
    if front := summary.get("front"):
        _show_front(study, front, best["id"])
    if summary.get("best_by_context"):
        _show_best_by_context(study, summary["best_by_context"])
    if summary.get("best_settings"):
        _show_best_settings(study, summary["best_settings"])
    say()
    if study.safety.simulator:
        say("It is not known to be safe on a machine.")
    if words := in_words(study, summary):
        verdict, figures = words
        say(f"{verdict} than the start: {figures}.", "bold")
    say(summary["margins_note"], "bold" * bool(study.loops))


def show_rigs(history: History) -> None:
    if rigs := where_rigs_are(history):
        say()
        for setting, line in rigs:
            say(line, "bold red" if setting.state == "failed" else "bold")


def show_files(folder: Path) -> None:
    rows = [("Report", files.PAGE), ("Trials", files.TABLE), ("Summary", files.SUMMARY)]
    say()
    for label, name in rows:
        if (folder / name).exists():
            say(f"{label + ':':9}{files.nearby(folder / name)}")


def show_verification(data: Summary, folder: Path) -> None:
    """`data` is what verify.json holds."""
    say(f"The setting, with {plan(data)}:", "bold")
    show_table([f"{name}:", exact(v)] for name, v in (data["params"] | data["context"]).items())
    say()
    if data["checks"]:
        rows = [
            [
                check["name"] + f" ({check['scenario']})" * bool(check["scenario"]),
                *(rounded(check[role]) for role in ("start", "recommended")),
                check["limit"],
                _HELD[check["held"]],
            ]
            for check in data["checks"]
        ]
        show_table(rows, ["", "start", "recommended", "limit", ""])
        say()
    for line in comparison(data):
        say(line)
    say(data["margins_note"])
    if failed := data["failed_trials"]:
        say(f"Gave no result: trial {', '.join(map(str, failed))}.", "yellow")
    say(data["message"], "bold" if data["passed"] else "bold red")
    if data["simulator"]:
        say(SIMULATED, "bold yellow")
    say()
    for label, name in (("To sign:" if data["passed"] else "Page:", PAGE), ("Verdict:", DATA)):
        say(f"{label:9}{files.nearby(folder / name)}")


def plan(data: Summary) -> str:
    scenarios = f" in {', then '.join(data['scenarios'])}" * bool(data["scenarios"])
    return count(data["runs"], "run") + scenarios


def _why_none(summary: Summary) -> str:
    if summary.get("past_limit"):
        return "no setting that was tried keeps every limit"
    if summary["completed"] or summary["violations"] or summary["warm_start"]:
        return "no setting that was tried is certified to keep every limit now"
    return "every trial failed" if summary["failed"] else "no result has come in"


def _show_best(study: Study, summary: Summary, best: Summary) -> None:
    context = ", ".join(f"{name} {exact(v)}" for name, v in best.get("context", {}).items())
    what = "parameters in the simulator" if study.safety.simulator else "safe parameters"
    say(f"Best {what} (trial {best['id']}{f', at {context}' * bool(context)}):", "bold")
    used = {name: f"(the rig used {exact(best['used'][name])})" for name in study.readbacks}
    show_table([f"{name}:", exact(v), used.get(name, "")] for name, v in best["params"].items())
    say()
    if study.scenarios:
        _show_scenarios(study, best)
    else:
        _show_outputs(study, best)
    say()
    say(f"This setting was measured {times(best['measurements'])}.")
    if verification := summary.get("verification"):
        say(verification["note"], "bold")
    if summary["binding_note"]:
        say(summary["binding_note"])
    if summary["gain_bound"] is not None:
        objective, gain = study.objective.output, f"{summary['gain_bound']:.3g}"
        say(f"From what it has seen, the model bounds the gain left in {objective} at {gain}.")
    elif summary["gain_note"]:
        say(summary["gain_note"])


def _reading(study: Study, setting: Summary, output: str) -> str:
    if (value := setting.get("outputs", {}).get(output)) is None:
        return "not measured"
    of_loop = study.loop_outputs.get(output)
    return shown(of_loop[1], value) if of_loop else rounded(value)


def _notes(study: Study, best: Summary, output: str) -> str:
    margin = best["margins"].get(output)
    return goal(study, output) + ("" if margin is None else f", margin {rounded(margin)}")


def _show_outputs(study: Study, best: Summary) -> None:
    rows = []
    for name in study.outputs:
        estimate = best["predicted"].get(name, {})
        bounds = f"{rounded(estimate['lower'])} to {rounded(estimate['upper'])}" if estimate else ""
        mean = rounded(estimate.get("mean"))
        rows.append([name, _reading(study, best, name), mean, bounds, _notes(study, best, name)])
    show_table(rows, ["output", "measured", "estimate", "predicted range", ""])


def _show_scenarios(study: Study, best: Summary) -> None:
    each = [best["scenarios"].get(name, {}) for name in study.scenarios]
    rows = [
        [name, *(_reading(study, here, name) for here in each), _notes(study, best, name)]
        for name in study.outputs
    ]
    show_table(rows, ["output", *study.scenarios, ""])


def _show_front(study: Study, front: list[Summary], best: int) -> None:
    aims = [aim.output for aim in study.objectives]
    rows = [
        [
            *(_reading(study, each, name) for name in aims),
            *(exact(each["params"][name]) for name in study.parameters),
            str(each["id"]) + " (best)" * (each["id"] == best),
        ]
        for each in front
    ]
    _show_some("The safe front", rows, [*aims, *study.parameters, "trial"])


def _show_best_by_context(study: Study, bests: list[Summary]) -> None:
    objective = study.objective.output
    rows = [
        [
            *(exact(best["context"][name]) for name in study.contexts),
            *(exact(best["params"][name]) for name in study.parameters),
            _reading(study, best, objective),
            str(best["id"]),
        ]
        for best in bests
    ]
    headings = [*study.contexts, *study.parameters, objective, "trial"]
    _show_some("Best safe parameters for each context", rows, headings)


def _show_best_settings(study: Study, settings: list[Summary]) -> None:
    safety = str(study.safety_parameter)
    others = [name for name in study.parameters if name != safety]
    rows = [
        [
            *(rounded(row["params"][name]) for name in others),
            exact(row["params"][safety]),
            rounded(row["objective"]),
        ]
        for row in settings
    ]
    headings = [*others, safety, f"predicted {study.objective.output}"]
    _show_some(f"Best safe {safety} for each setting of the others", rows, headings)


def _show_some(title: str, rows: list[list[str]], headings: list[str]) -> None:
    if len(rows) > _MOST_ROWS:
        title += f" ({_MOST_ROWS} of {len(rows):,}; {files.SUMMARY} has them all)"
        rows = [rows[i * (len(rows) - 1) // (_MOST_ROWS - 1)] for i in range(_MOST_ROWS)]
    say()
    say(f"{title}:", "bold")
    show_table(rows, headings)

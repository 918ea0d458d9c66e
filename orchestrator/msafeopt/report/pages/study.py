"""The page of one study."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from msafeopt.journal import SIMULATOR, History
from msafeopt.journal.replay import replay
from msafeopt.optimizer import Optimizer
from msafeopt.report import files, margins
from msafeopt.report.improvement import in_words
from msafeopt.report.pages import charts, loops, style
from msafeopt.report.pages.outlook import outlook
from msafeopt.report.pages.render import render, show
from msafeopt.report.pages.responses import PackedResponses
from msafeopt.report.pages.safe_set import safe_set
from msafeopt.report.pages.trust import trust
from msafeopt.report.responses import marked_trials, rang
from msafeopt.report.summary import counted, findings
from msafeopt.report.table import conditions_of, output_names
from msafeopt.scoring.comparable import comparable, is_borrowed
from msafeopt.scoring.scorer import Scorer, Scores
from msafeopt.study import Study
from msafeopt.study.settings import SIMULATOR_NOTICE
from msafeopt.trial import Trial

_MOST_EXTRA_OUTPUTS = 12
_A_PART = "These are runs of a simulator, not of a machine. They break limits on purpose."


@dataclass(frozen=True)
class Modelled:
    """The part of the page that is slow to work out. A live page lets it lag behind the rest."""

    findings: dict[str, Any] = field(default_factory=dict)
    importance: dict[str, dict[str, float]] = field(default_factory=dict)
    map: dict[str, Any] | None = None
    responses: dict[str, Any] | None = None

    @classmethod
    def of(cls, history: History, responses: PackedResponses) -> "Modelled":
        optimizer, completed = replay(history), sum(t.state == "completed" for t in history.ended)
        found = findings(history, optimizer) if any(t.safe for t in history.ended) else {}
        marked = marked_trials(history, found)
        importance = _importance(history, optimizer) if completed > 2 else {}
        shares = importance.get(history.study.objective.output, {})
        drawing = safe_set(history, optimizer, marked, shares) if completed else None
        return cls(found, importance, drawing, responses.of(history, optimizer, marked))


def study_page(history: History) -> str:
    modelled = Modelled.of(history, PackedResponses())
    data, values = contents(history, modelled, Scorer(history.study, tables=False))
    link = f"{SIMULATOR}/{files.PAGE}"
    linked = (history.folder / link).exists()
    return render("study.html", data, **values, simulator_page=link if linked else None)


def contents(
    history: History, modelled: Modelled, scorer: Scorer
) -> tuple[dict[str, Any], dict[str, Any]]:
    """What the page's scripts need, and what its template does."""
    study, summary = history.study, counted(history) | modelled.findings
    scores, front = scorer.of(history.ended), summary.get("front", [])
    certified = [charts.certified(history.ended, side) for side in study.sides.values()]
    figures = _figures(history, scores, summary) | loops.figures(history, summary)
    if front:
        marked = {r: _as_measured(history, summary[r]) for r in marked_trials(history, summary)}
        figures["front"] = charts.front(history, marked, [_as_measured(history, f) for f in front])
    most_outputs = len(study.outputs) + len(study.loop_outputs) + _MOST_EXTRA_OUTPUTS
    data = {
        "figures": figures,
        "front": {each["id"]: _to_copy(each["params"]) for each in front},
        "map": modelled.map,
        "responses": modelled.responses,
    }
    return data, {
        "title": study.name,
        "history": history,
        "study": study,
        "summary": summary,
        "best": summary["best"],
        "to_copy": _to_copy(summary["best"]["params"]) if summary["best"] else None,
        "improvement": in_words(study, summary),
        "read_better": _read_better(history, summary),
        "bound_of": charts.bound_of,
        "simulator_notice": _A_PART if history.folder.name == SIMULATOR else SIMULATOR_NOTICE,
        "outlook": outlook(history, summary),
        "trust": trust(history),
        "last": next(reversed(scores.values()), {}),
        "optimum": scorer.optimum if summary["completed"] else None,
        "certified": [(len(trials), len(missed)) for trials, missed in certified],
        "missed": len({trial.id for _, missed in certified for trial in missed}),
        "checked": len({trial.id for trials, _ in certified for trial in trials}),
        "importance": modelled.importance,
        "map": modelled.map,
        "responses": modelled.responses,
        "rang": rang,
        "borrowed": partial(is_borrowed, study),
        "reading_shown": partial(_reading_shown, study),
        "margin_kinds": margins.KINDS,
        "not_measured_in": margins.not_measured_in,
        "most_sensitivity": partial(loops.limit_on, history),
        "conditions": conditions_of(study),
        "outputs": output_names(study, history.trials)[:most_outputs],
        "kind": partial(style.kind, study),
    }


def _reading_shown(study: Study, output: str, outputs: Mapping[str, Any]) -> str:
    if output in outputs and output in study.loop_outputs:
        return margins.shown(study.loop_outputs[output][1], outputs[output])
    return show(outputs.get(output))


def _as_measured(history: History, setting: Mapping[str, Any]) -> Trial:
    """The trial of a setting in the summary, with what its twins measured."""
    trial: Trial = history.trials[setting["id"]]
    return replace(trial, outputs=setting["outputs"])


def _read_better(history: History, summary: Mapping[str, Any]) -> Trial | None:
    """The safe trial with the best reading, if that is better than the best setting ever read."""
    study, best = history.study, summary["best"]
    if not best or study.scenarios:
        return None
    chosen, sign = history.trials[best["id"]], study.objective.sign
    alike = [trial for trial in history.ended if trial.context == chosen.context]
    readings = comparable(study, alike, None).items()
    ranks = {id: (sign * v, history.trials[id].params == chosen.params) for id, v in readings}
    leader = history.trials[max(ranks, key=ranks.__getitem__, default=chosen.id)]
    return None if leader.params == chosen.params else leader


def _figures(
    history: History, scores: Mapping[int, Scores], summary: Mapping[str, Any]
) -> dict[str, style.Figure]:
    study, figures = history.study, {"timeline": charts.timeline(history)}
    if history.ended:
        aim = study.objective.output
        if not study.scenarios:
            figures["objective"] = charts.objective(history, _marked(history, summary, aim), None)
        for index, name in enumerate(study.scenarios):
            here = {r: s["scenarios"].get(name) for r in ("start", "best") if (s := summary[r])}
            marked: charts.Marked = marked_trials(history, here)
            figures[f"objective-{index}"] = charts.objective(history, marked, name)
        if any("regret" in row for row in scores.values()):
            figures["regret"] = charts.regret(scores)
        for index, name in enumerate(study.constraints):
            marked = _marked(history, summary, name)
            figures[f"readings-{index}"] = charts.readings(history, name, marked)
        for index, side in enumerate(study.sides.values()):
            figures[f"bounds-{index}"] = charts.bounds(history, side)
    return {name: figure for name, figure in figures.items() if figure}


def _marked(history: History, summary: Mapping[str, Any], output: str) -> charts.Marked:
    """The start and the best, each as the trial whose reading of this output stands for it."""
    marked = marked_trials(history, summary)
    for role in marked:
        if place := summary[role].get("worst", {}).get(output):
            marked[role] = history.trials[place["trial"]]
    return marked


def _importance(history: History, optimizer: Optimizer) -> dict[str, dict[str, float]]:
    """Each output's shares, with the parameters that matter most to the objective first."""
    shares = optimizer.importance()
    first = shares.get(history.study.objective.output, {})
    order = sorted(first, key=lambda name: -first[name])
    return {output: {name: row.get(name, 0.0) for name in order} for output, row in shares.items()}


def _to_copy(params: Mapping[str, Any]) -> str:
    """JSON with every digit. YAML and Python read it too: hence 1.0e-05, and not 1e-05."""
    lines = [
        f"  {json.dumps(name, ensure_ascii=False)}: "
        + re.sub(r"^(-?\d+)e", r"\1.0e", json.dumps(value, ensure_ascii=False))
        for name, value in params.items()
    ]
    return "{\n" + ",\n".join(lines) + "\n}"

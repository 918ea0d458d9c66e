"""The page of one study."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from msafeopt.journal import History
from msafeopt.journal.replay import replay
from msafeopt.optimizer import Optimizer
from msafeopt.report.improvement import in_words
from msafeopt.report.pages import charts, style
from msafeopt.report.pages.outlook import outlook
from msafeopt.report.pages.render import render
from msafeopt.report.pages.responses import Responses
from msafeopt.report.pages.safe_set import safe_set
from msafeopt.report.pages.trust import trust
from msafeopt.report.responses import marked_trials, rang
from msafeopt.report.summary import counted, findings
from msafeopt.report.table import output_names
from msafeopt.scoring import Scorer, Scores
from msafeopt.study.settings import SIMULATOR_NOTICE
from msafeopt.trial import Trial

_MOST_EXTRA_OUTPUTS = 12


@dataclass(frozen=True)
class Modelled:
    """The part of the page that is slow to work out. A live page lets it lag behind the rest."""

    findings: dict[str, Any] = field(default_factory=dict)
    importance: dict[str, dict[str, float]] = field(default_factory=dict)
    map: dict[str, Any] | None = None
    responses: dict[str, Any] | None = None

    @classmethod
    def of(cls, history: History, responses: Responses) -> "Modelled":
        optimizer, completed = replay(history), sum(t.state == "completed" for t in history.ended)
        found = findings(history, optimizer) if any(t.safe for t in history.ended) else {}
        marked = marked_trials(history, found)
        importance = _importance(history, optimizer) if completed > 2 else {}
        shares = importance.get(history.study.objective.output, {})
        drawing = safe_set(history, optimizer, marked, shares) if completed else None
        return cls(found, importance, drawing, responses.of(history, optimizer, marked))


def study_page(history: History) -> str:
    modelled, scorer = Modelled.of(history, Responses()), Scorer(history.study, tables=False)
    scores = {trial.id: scorer.of(trial) for trial in history.ended}
    data, values = contents(history, modelled, scores, scorer)
    return render("study.html", data, **values)


def contents(
    history: History, modelled: Modelled, scores: Mapping[int, Scores], scorer: Scorer
) -> tuple[dict[str, Any], dict[str, Any]]:
    """What the page's scripts need, and what its template does."""
    study, summary = history.study, counted(history) | modelled.findings
    marked, front = marked_trials(history, summary), summary.get("front", [])
    certified = [charts.certified(history.ended, side) for side in study.sides.values()]
    figures = _figures(history, scores, marked)
    if front:
        figures["front"] = charts.front(history, marked, [each["id"] for each in front])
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
        "simulator_notice": SIMULATOR_NOTICE,
        "outlook": outlook(history, summary),
        "trust": trust(history),
        "last": next(filter(None, reversed(list(scores.values()))), {}),
        "optimum": scorer.optimum if summary["completed"] else None,
        "certified": [(len(trials), len(missed)) for trials, missed in certified],
        "missed": len({trial.id for _, missed in certified for trial in missed}),
        "checked": len({trial.id for trials, _ in certified for trial in trials}),
        "importance": modelled.importance,
        "map": modelled.map,
        "responses": modelled.responses,
        "rang": rang,
        "outputs": output_names(study, history.trials)[: len(study.outputs) + _MOST_EXTRA_OUTPUTS],
        "kind": partial(style.kind, study),
    }


def _read_better(history: History, summary: Mapping[str, Any]) -> Trial | None:
    """The safe trial with the best reading, if that is better than the best setting ever read."""
    aim, best = history.study.objective, summary["best"]
    if not best:
        return None
    chosen = history.trials[best["id"]]
    rivals = [trial for trial in history.ended if trial.safe and trial.context == chosen.context]
    leader = max([chosen, *rivals], key=lambda trial: aim.sign * trial.outputs[aim.output])
    return None if leader.params == chosen.params else leader


def _figures(
    history: History, scores: Mapping[int, Scores], marked: charts.Marked
) -> dict[str, style.Figure]:
    figures = {"timeline": charts.timeline(history)}
    if history.ended:
        figures["objective"] = charts.objective(history, marked)
        if any("regret" in row for row in scores.values()):
            figures["regret"] = charts.regret(scores)
        for index, name in enumerate(history.study.constraints):
            figures[f"readings-{index}"] = charts.readings(history, name, marked)
        for index, side in enumerate(history.study.sides.values()):
            figures[f"bounds-{index}"] = charts.bounds(history, side)
    return {name: figure for name, figure in figures.items() if figure}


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

"""The page of one study."""

import json
import re
from collections.abc import Mapping
from typing import Any

from msafeopt.journal import History
from msafeopt.journal.replay import replay
from msafeopt.optimizer import Optimizer
from msafeopt.report.improvement import in_words, times
from msafeopt.report.pages import charts, style
from msafeopt.report.pages.outlook import outlook
from msafeopt.report.pages.render import render
from msafeopt.report.pages.safe_set import safe_set
from msafeopt.report.summary import summarize
from msafeopt.report.table import output_names
from msafeopt.scoring import Scorer, Scores

_MOST_EXTRA_OUTPUTS = 12


def study_page(history: History) -> str:
    study, ended = history.study, history.ended
    optimizer = replay(history)
    summary = summarize(history, optimizer)
    by_id = {trial.id: trial for trial in ended}
    marked = {key: by_id[summary[key]["id"]] for key in ("start", "best") if summary[key]}
    best = marked.get("best")
    scorer = Scorer(study, tables=False)
    scores = [row for trial in ended if (row := scorer.of(trial))]
    completed = [trial for trial in ended if trial.state == "completed"]
    importance = _importance(history, optimizer) if len(completed) > 2 else {}

    shares = importance.get(study.objective.output, {})
    drawing = safe_set(history, optimizer, marked, shares) if completed else None
    certified = [charts.certified(ended, side) for side in study.sides.values()]
    figures, front = _figures(history, scores, marked), summary.get("front", [])
    if front:
        figures["front"] = charts.front(history, marked, [each["id"] for each in front])
    settings = {each["id"]: _to_copy(each["params"]) for each in front}
    return render(
        "study.html",
        {"figures": figures, "map": drawing, "front": settings},
        title=study.name,
        history=history,
        study=study,
        summary=summary,
        best=summary["best"],
        to_copy=_to_copy(summary["best"]["params"]) if best else None,
        improvement=in_words(study, summary),
        times=times,
        outlook=outlook(history, summary),
        last=scores[-1] if scores else {},
        optimum=scorer.optimum if completed else None,
        certified=[(len(trials), len(missed)) for trials, missed in certified],
        missed=len({trial.id for _, missed in certified for trial in missed}),
        checked=len({trial.id for trials, _ in certified for trial in trials}),
        importance=importance,
        map=drawing,
        outputs=output_names(study, history.trials)[: len(study.outputs) + _MOST_EXTRA_OUTPUTS],
        kind=style.kind,
    )


def _figures(
    history: History, scores: list[Scores], marked: charts.Marked
) -> dict[str, style.Figure]:
    figures = {"timeline": charts.timeline(history)}
    if history.ended:
        figures["objective"] = charts.objective(history, scores, marked)
        if any("regret" in row for row in scores):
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

"""A study's figures, except its map."""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, compress
from typing import Any

from msafeopt.journal import History
from msafeopt.report.pages import style
from msafeopt.report.pages.style import Figure, Trace, axis, figure, label, line
from msafeopt.scoring.comparable import comparable, is_borrowed
from msafeopt.scoring.scorer import Scores
from msafeopt.study import Study
from msafeopt.study.parts import Side
from msafeopt.study.readings import broken_limits, is_reading
from msafeopt.trial import Trial

Marked = Mapping[str, Trial]
"""The `start` and the `best` trial, where there are such."""

_CROWD = 500
_UNITS = ((2 * 86400, 86400, "days"), (2 * 3600, 3600, "hours"), (180, 60, "minutes"))


def reading(trial: Trial, output: str) -> float | None:
    value = trial.outputs.get(output)
    return float(value) if value is not None and is_reading(value) else None


def objective(history: History, marked: Marked, scenario: str | None) -> Figure | None:
    """Of the trials in this scenario, since one's readings say nothing of another's."""
    study, output = history.study, history.study.objective.output

    def own(trial: Trial) -> float | None:
        return None if is_borrowed(study, trial, output) else reading(trial, output)

    if not (trials := [trial for trial in history.ended if trial.scenario == scenario]):
        return None
    rivals = dict(sorted(comparable(study, history.ended, scenario).items()))
    so_far = accumulate(rivals.values(), max if study.objective.maximize else min)
    record = line("best reading so far", rivals, so_far, color=style.INK, shape="hv")
    traces = [
        *_points(study, trials, marked, _id, own),
        record | {"hoverinfo": "skip"},  # Or it would take the clicks on the trials under it.
    ]
    return _by_trial(history, trials, traces, axis(label(output), map(own, trials)), own)


def front(history: History, marked: Marked, trials: Sequence[Trial]) -> Figure:
    """Of the first two objectives."""
    across, up = (aim.output for aim in history.study.objectives[:2])
    where = (lambda trial: reading(trial, across), lambda trial: reading(trial, up))
    ids, look = {trial.id for trial in trials}, {"color": style.GREEN, "size": 11}
    traces = [
        *_points(history.study, [t for t in history.ended if t.id not in ids], marked, *where),
        _markers("safe front", trials, look | {"symbol": "square"}, *where),
    ]
    for trace in traces:
        trace["hovertemplate"] = "%{text}: %{x:.5g}, %{y:.5g}"
    x, y = (axis(label(n), [reading(t, n) for t in history.ended]) for n in (across, up))
    return figure(traces, x, y, height=420)


def regret(scores: Mapping[int, Scores]) -> Figure:
    """`scores` are by trial, in order of completion, and the lines follow that order."""
    ids = list(scores)

    def curve(name: str, key: str, **look: Any) -> Trace:
        trace = line(name, sorted(ids), (scores[id].get(key) for id in ids), **look)
        return trace | {"connectgaps": True}

    dots = {"x": ids, "mode": "markers", "marker": {"color": style.SKY, "size": 5}}
    traces = [
        curve("each trial", "regret") | dots,
        curve("mean so far", "mean_regret", color=style.INK),
        curve("best so far", "simple_regret", color=style.VERMILION, dash="dash", shape="hv"),
    ]
    return figure(
        traces,
        style.count_axis("trial", min(ids), max(ids)),
        axis("regret") | {"rangemode": "tozero"},
    )


def readings(history: History, output: str, marked: Marked) -> Figure:
    limit, ends = history.study.constraints[output], [-len(history.trials), 2 * len(history.trials)]
    elsewhere = {
        trial.id: trial
        for trial in history.ended
        if (broken := broken_limits(history.study, trial.outputs)) and output not in broken
    }
    here = [trial for trial in history.ended if trial.id not in elsewhere]
    where = (_id, lambda trial: reading(trial, output))
    traces = [
        # The figure of the objective has introduced these.
        trace | {"showlegend": trace["name"] not in ("within limits", *marked)}
        for trace in _points(history.study, here, marked, *where)
    ]
    traces.append(
        _markers("past another limit", list(elsewhere.values()), _OTHER_VIOLATION, *where)
    )
    for at, side in enumerate(limit.sides()):
        traces.append(line("limit", ends, [side.value] * 2, **style.LIMIT) | {"showlegend": not at})
    y = axis(label(output))
    if history.study.safety.simulator:
        y |= _near_limit(history, output)
    return _by_trial(history, history.ended, traces, y, where[1])


def _near_limit(history: History, output: str) -> dict[str, Any]:
    """An axis that ends as far past the limit as readings lie inside it. Else a simulation that
    diverges would flatten all the rest."""
    limit = history.study.constraints[output]
    values = [value for trial in history.ended if (value := reading(trial, output)) is not None]
    inside = [value for value in values if limit.margin(value) >= 0]
    inside += [side.value for side in limit.sides()]
    if not (span := max(inside) - min(inside)):
        return {}
    below, above = (span if end is not None else span / 10 for end in (limit.min, limit.max))
    return {"range": [min(inside) - below, max(inside) + above]}


def bound_of(trial: Trial, side: Side) -> float | None:
    """The bound that certified the trial on this side, if one did. One past the limit cannot
    have, though a journal of an earlier release may hold such."""
    bound = trial.bounds.get(side.name) if trial.basis in ("model", "lipschitz") else None
    return bound if bound is not None and side.margin(bound) >= 0 else None


def certified(ended: Sequence[Trial], side: Side) -> tuple[list[Trial], list[Trial]]:
    """The trials that a bound let through, and those of them that read worse than it."""
    read = (trial for trial in ended if reading(trial, side.output) is not None)
    trials = [trial for trial in read if bound_of(trial, side) is not None]
    worse = (side.sign * (t.outputs[side.output] - t.bounds[side.name]) > 0 for t in trials)
    return trials, list(compress(trials, worse))


def bounds(history: History, limit: Side) -> Figure | None:
    trials, missed = certified(history.ended, limit)
    if not trials:
        return None
    key, output = limit.name, limit.output

    def points(name: str, members: list[Trial], marker: dict[str, Any]) -> Trace:
        return _markers(name, members, marker, lambda t: t.bounds[key], lambda t: t.outputs[output])

    values = [limit.value, *(v for t in trials for v in (t.bounds[key], t.outputs[output]))]
    ends = [min(values), max(values)]
    violations = [t for t in trials if t.aborted or limit.margin(t.outputs[output]) < 0]
    wrong = {trial.id for trial in (*missed, *violations)}
    miss = {"symbol": "diamond", "color": style.ORANGE, "size": 10, "line": {"width": 1}}
    traces = [
        line("reading = bound", ends, ends, color=style.GREY, width=1) | {"showlegend": False},
        line("limit", ends, [limit.value] * 2, **style.LIMIT),
        points(
            "bound held", [t for t in trials if t.id not in wrong], style.MARKERS["within limits"]
        ),
        points("bound missed", [t for t in missed if t not in violations], miss),
        points("violation", violations, style.MARKERS["violation"]),
    ]
    return figure(traces, axis("bound that certified the trial"), axis("reading"))


def timeline(history: History) -> Figure | None:
    trials = [trial for trial in history.trials if trial.started is not None]
    if not trials:
        return None
    origin = min(trial.started or 0 for trial in trials)
    ends = {trial.id: trial.finished or history.updated for trial in trials}
    span = max(ends.values()) - origin
    unit, word = next(((u, w) for least, u, w in _UNITS if span > least), (1, "seconds"))
    names = {trial.worker or "by hand" for trial in trials}
    rows = {name: row for row, name in enumerate(sorted(names, key=lambda n: (len(n), n)))}
    edge = {"color": "white", "width": 0.5 if len(trials) < _CROWD else 0}
    looks = {
        "within limits": (style.SKY, ""),
        "repeat": (style.SKY, "-"),
        "excited": (style.SKY, "|"),
        style.breach(history.study): (style.VERMILION, "x"),
        "failed": (style.INK, ""),
        "interrupted": (style.GREY, "/"),
        "no result yet": (style.GREEN, "."),
    }
    traces = []
    for name, (colour, pattern) in looks.items():
        members = [trial for trial in trials if style.kind(history.study, trial) == name]
        traces.append(
            {
                "type": "bar",
                "orientation": "h",
                "name": name,
                "y": [rows[trial.worker or "by hand"] for trial in members],
                "base": [((trial.started or 0) - origin) / unit for trial in members],
                # Never so thin that it vanishes.
                "x": [max(ends[t.id] - (t.started or 0), span / 600) / unit for t in members],
                "width": 0.7,
                "marker": {
                    "color": colour,
                    "pattern": {"shape": pattern, "fillmode": "overlay"},
                    "line": edge,
                },
                "hovertext": [_took(trial, ends[trial.id]) for trial in members],
                "hoverinfo": "text",
            }
        )
    named = list(rows)[:: max(1, len(rows) // 30)]
    workers = {
        "tickvals": [rows[name] for name in named],
        "ticktext": [label(name, 28) for name in named],
        "autorange": "reversed",
        "showgrid": False,
    }
    height = 130 + min(26 * len(rows), 600)
    return figure(
        traces, axis(f"{word} since the first trial"), workers, barmode="overlay", height=height
    )


_OTHER_VIOLATION = {"symbol": "circle-x-open", "color": style.VERMILION, "size": 9}
_Coordinate = Callable[[Trial], float | None]


def _id(trial: Trial) -> int:
    return trial.id


def _took(trial: Trial, end: float) -> str:
    where = f" on {label(trial.host)}" if trial.host else ""
    return f"trial {trial.id}: {end - (trial.started or 0):.3g} s{where}"


def _by_trial(
    history: History,
    trials: Sequence[Trial],
    traces: list[Trace],
    y: dict[str, Any],
    read: _Coordinate,
) -> Figure:
    """Trials with no reading are marked along the top, so that they are not overlooked."""
    study, ids = history.study, [trial.id for trial in history.ended]
    for name in ("failed", style.breach(study)):
        unread = [t for t in trials if style.kind(study, t) == name and read(t) is None]
        marker = style.markers(study)[name]
        marks = _markers(f"{name}, no reading", unread, marker, _id, lambda trial: 1)
        traces.append(marks | {"yaxis": "y2", "cliponaxis": False, "hovertemplate": "%{text}"})
    rug = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
    return figure(traces, style.count_axis("trial", min(ids), max(ids)), y, yaxis2=rug)


def _points(
    study: Study, trials: Sequence[Trial], marked: Marked, x: _Coordinate, y: _Coordinate
) -> list[Trace]:
    markers = style.markers(study)
    groups = {name: [t for t in trials if style.kind(study, t) == name] for name in markers}
    groups |= {name: [trial] for name, trial in marked.items()}
    return [_markers(name, group, markers[name], x, y) for name, group in groups.items()]


def _markers(
    name: str, trials: Sequence[Trial], marker: dict[str, Any], x: _Coordinate, y: _Coordinate
) -> Trace:
    crowded = {"size": 4, "opacity": 0.6} if len(trials) > _CROWD else {}
    return {
        "name": name,
        "mode": "markers",
        "x": [x(trial) for trial in trials],
        "y": [y(trial) for trial in trials],
        "text": [label(style.named(trial)) for trial in trials],
        "hovertemplate": "%{text}: %{y:.5g}",
        "marker": marker | crowded,
        "zorder": int(name in ("start", "best", "violation")),
    }

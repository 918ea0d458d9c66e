"""Each loop's Bode plot and its sensitivity, start against best."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.journal import History
from msafeopt.report.measured import TrialsBySetting
from msafeopt.report.pages import style
from msafeopt.report.pages.style import Figure, Trace, axis, figure, label, line
from msafeopt.signals.loops.estimate import SDS
from msafeopt.signals.loops.limit import most_sensitivity
from msafeopt.signals.loops.response import FrequencyResponse
from msafeopt.trial import Trial

_DECIBELS = 60
"""The loop gain is drawn within so many of 0 dB, since its band may have no end."""
_MOST_OTHERS = 12
_ROLES: dict[str, dict[str, Any]] = {
    "start": {"color": style.GREY, "dash": "dash", "width": 2},
    "best": {"color": style.BLUE, "width": 2.5},
    "latest": {"color": style.INK, "width": 1.2},
}
_TURN = {"clipmin": -360}
_GUIDE = {"color": style.INK, "width": 1, "dash": "dot"}


class Band(NamedTuple):
    """Each (frequencies,), and NaN where nothing is known."""

    middle: Floats
    lower: Floats
    upper: Floats


def sensitivity(response: FrequencyResponse) -> Band:
    size, error = np.abs(response.sensitivity), SDS * response.sd
    return Band(size, np.maximum(size - error, 0), size + error)


def gain_and_phase(response: FrequencyResponse) -> tuple[Band, Band]:
    """Of L, in decibels and degrees. L = 1 / S - 1 takes the disc in which S lies to another
    disc, or to the outside of one if S may be 0."""
    s, error = response.sensitivity, SDS * response.sd
    with np.errstate(divide="ignore", invalid="ignore"):
        gain, scale = response.loop_gain, np.abs(s) ** 2 - error**2
        centre, radius = s.conj() / scale - 1, error / np.abs(scale)
        least = np.maximum(np.sign(scale) * (np.abs(centre) - radius), 0)
        most = np.where(scale > 0, np.abs(centre) + radius, np.inf)
        decibels = np.clip(20 * np.log10([np.abs(gain), least, most]), -_DECIBELS, _DECIBELS)
        decibels[0, np.abs(decibels[0]) == _DECIBELS] = np.nan
        spread = np.where(scale > 0, np.arcsin(radius / np.abs(centre)), np.nan)
        phase, known = np.full(len(s), np.nan), np.isfinite(spread)
        if known.any():
            phase[known] = np.unwrap(np.angle(gain[known]))
            # Whole turns are taken off, so that it is nearest to -180 degrees where L is to -1.
            nearest = phase[known][np.abs(s[known]).argmax()]
            phase -= 2 * np.pi * np.ceil(nearest / (2 * np.pi))
        turned = phase + np.angle(centre / gain)
    return Band(*decibels), Band(*np.degrees([phase, turned - spread, turned + spread]))


def figures(history: History, summary: Mapping[str, Any]) -> dict[str, Figure]:
    """`bode-0`, `sensitivity-0` and so on, for the loops that have been measured."""
    found = {}
    for index, loop in enumerate(history.study.loops):
        if drawn := _drawn(history, summary, loop):
            limit = limit_on(history, loop)
            found[f"bode-{index}"], found[f"sensitivity-{index}"] = _figures(drawn, loop, limit)
    return found


def limit_on(history: History, loop: str) -> float:
    """Of its sensitivity: the highest in any scenario, since the pages show the worst reading."""
    study, trials = history.study, history.trials
    return max(most_sensitivity(study, loop, trials, each) for each in study.scenarios or [None])


def _drawn(history: History, summary: Mapping[str, Any], loop: str) -> dict[str, list[Trial]]:
    """By role: the measurements of the loop at that setting, the most sensitive first."""
    measured = [trial for trial in history.ended if loop in trial.loops]
    if not measured:
        return {}
    results, drawn = TrialsBySetting(history.study, measured), {}
    for role in filter(summary.get, ("start", "best")):
        trial = history.trials[summary[role]["id"]]
        if runs := results.at(trial.params, trial.context):
            drawn[role] = sorted(runs, key=lambda run: -run.outputs.get(f"{loop}.sensitivity", 0))
    unfinished = history.status in ("running", "waiting") or "best" not in drawn
    if unfinished and not any(measured[-1] in runs for runs in drawn.values()):
        drawn["latest"] = measured[-1:]
    return drawn


def _figures(drawn: Mapping[str, list[Trial]], loop: str, limit: float) -> tuple[Figure, Figure]:
    gains: list[Trace] = []
    phases: list[Trace] = []
    peaks: list[Trace] = []
    for role, runs in drawn.items():
        for rank, trial in enumerate(runs[: 1 + _MOST_OTHERS * (role == "best")]):
            response = FrequencyResponse.of(trial.loops[loop])
            bands = (*gain_and_phase(response), sensitivity(response))
            for traces, band in zip((gains, phases, peaks), bands, strict=True):
                traces += _traces(role, trial, response.frequencies, band, leading=not rank)
    ends = [end(x for trace in peaks for x in trace["x"]) for end in (min, max)]
    quiet = {"showlegend": False, "hoverinfo": "skip"}
    gains.append(line("0 dB", ends, [0, 0], **_GUIDE) | quiet)
    phases.append(line("-180°", ends, [-180, -180], **_GUIDE) | quiet)
    peaks.append(line("limit", ends, [limit, limit], **style.LIMIT))
    hertz = {"title": {"text": "frequency (Hz)"}, "type": "log", "minorloglabels": "small digits"}
    bode = figure(
        [*gains, *(trace | {"yaxis": "y2", "showlegend": False} for trace in phases)],
        hertz | {"anchor": "y2"},
        axis("gain (dB)") | {"domain": [0.53, 1]},
        yaxis2=axis("phase (°)") | {"domain": [0, 0.47], "dtick": 90, "autorangeoptions": _TURN},
        height=420,
    )
    return bode, figure(peaks, hertz, axis("|S|") | {"rangemode": "tozero"}, height=420)


def _traces(role: str, trial: Trial, hertz: Floats, band: Band, *, leading: bool) -> list[Trace]:
    """The leading measurement of a setting has its band. The others are thin lines."""
    look, x = _ROLES[role], hertz.tolist()
    middle, lower, upper = np.round(band, 3).tolist()
    name = f"{role} (trial {trial.id}{f', {label(trial.scenario)}' * bool(trial.scenario)})"
    curve = line(name, x, middle, **look) | {
        "legendgroup": role,
        "text": label(style.named(trial)),
        "hovertemplate": "%{text}: %{y:.3g} at %{x:.3g} Hz<extra></extra>",
    }
    if not leading:
        return [curve | {"line": look | {"width": 1}, "opacity": 0.5, "showlegend": False}]
    edges = np.flatnonzero(np.diff(np.isfinite(lower), prepend=False, append=False))
    known = map(slice, edges[::2], edges[1::2])
    bands = [style.band(x[part], lower[part], upper[part], look["color"]) for part in known]
    return [*(each | {"legendgroup": role} for each in bands), curve]

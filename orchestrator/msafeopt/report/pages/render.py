"""From a template and its figures to one self-contained page."""

import base64
import json
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from msafeopt.report import state
from msafeopt.report.rigs import where_rigs_are
from msafeopt.report.words import count, goal, particulars, times, what_went_wrong

_ASSETS = resources.files("msafeopt.report.pages") / "assets"
_MAX_TEXT = 200


def show(value: Any) -> str:
    """A value for reading, not for copying."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _MAX_TEXT else text[:_MAX_TEXT] + "…"


def render(name: str, data: Mapping[str, Any], **values: Any) -> str:
    """`data` goes to the page's scripts, `values` to the template."""
    live = values.setdefault("live", None)
    return template(name).render(
        data=Markup(as_json(data)),
        figures=data["figures"],
        plotly=_plotly() if live or any(data.values()) else None,
        inline=lambda name: Markup(_asset(name)),
        **values,
    )


def as_json(data: Any) -> str:
    """Without "<", so that no text of a user's can close the script element that holds it."""
    return json.dumps(_finite(data), separators=(",", ":")).replace("<", "\\u003c")


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(show=show, count=count, times=times, when=_when)
    environment.globals.update(
        state=state,
        where_rigs_are=where_rigs_are,
        what_went_wrong=what_went_wrong,
        goal=goal,
        particulars=particulars,
    )
    return environment.get_template(name)


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _plotly() -> Markup:
    """Compressed, and in base 64."""
    packed = (_ASSETS / "libraries" / "plotly-cartesian.min.js.gz").read_bytes()
    return Markup(base64.b64encode(packed).decode())


def _when(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M} UTC"


def _finite(data: Any) -> Any:
    """JSON has no infinity, and a gap is the honest way to draw one."""
    if isinstance(data, float):
        return float(f"{data:.12g}") if math.isfinite(data) else None
    if isinstance(data, Mapping):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(item) for item in data]
    return data

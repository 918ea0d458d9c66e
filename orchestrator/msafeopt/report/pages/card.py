"""A result as a notebook shows it."""

import base64
from collections.abc import Mapping
from typing import Any

from msafeopt.journal import History
from msafeopt.report.improvement import in_words
from msafeopt.report.pages.render import template
from msafeopt.report.picture import picture
from msafeopt.study.settings import SIMULATOR_NOTICE


def card(history: History, summary: Mapping[str, Any], message: str) -> str:
    return template("card.html").render(
        study=history.study,
        summary=summary,
        message=message,
        simulator_notice=SIMULATOR_NOTICE,
        improvement=in_words(history.study, summary),
        history=history,
        picture=base64.b64encode(picture(history, summary)).decode(),
    )

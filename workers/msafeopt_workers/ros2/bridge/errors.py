"""The ways in which a request ends early."""

import difflib
from collections.abc import Iterable


class RosError(Exception):
    """The robot does not do what the study expects. The message is meant for the user."""


class NoRobotError(RosError):
    """No other node is in reach."""


class LimitPassedError(Exception):
    """A signal has passed one of the study's limits."""


class StoppedError(Exception):
    """The evaluator has timed out, or is gone."""


def nearest(word: str, known: Iterable[str]) -> str:
    """The end of an error message: the known names that are most like a wrong one."""
    names = sorted(known)
    if near := difflib.get_close_matches(word, names):
        return f"; did you mean {' or '.join(near)}?"
    more = ", ..." if len(names) > 10 else ""
    return f"; there are {', '.join(names[:10])}{more}" if names else ""

"""Which column a name stands for. Case and spacing do not count, and nor may a unit."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
    **dict.fromkeys(("d", "days"), 86_400.0),
}
_LONGEST = 300
_SUFFIX = re.compile(r"(.+?) ?(?:[\[(]([^\[\]()]*)[\])]|/ ?(\S+)| in (\S+))")
_SYMBOLS = (
    r"[kcdmμunh]?(?:m|g|s|a|v|w|n|j|k|l|t|hz|pa|bar|rad|nm|ah|wh|va|ohm|ω)|%|°[cf]?|deg ?[cf]?|c|f"
    r"|grad|db|dbm|psi|rpm|rps|rev|u|pu|in|ft|lbf?|mph|kph|ppm|inc|cnt|lsb|px|arms|vrms|vpp|vdc|adc"
    r"|(?:degree|radian|volt|amp|ampere|watt|newton|meter|metre|count|tick|step|pulse|turn)s?"
    rf"|percent|celsius|kelvin|{'|'.join(SECONDS_IN)}"
)
_FACTOR = rf"(?:{_SYMBOLS})(?:\^? ?\u2212?\d)?"
_UNIT = re.compile(rf"|(?:1/)?{_FACTOR}(?:(?: ?[/*·.] ?| ){_FACTOR}){{0,4}}")


@lru_cache(maxsize=4096)
def folded(heading: str) -> str:
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", heading).casefold()).strip()


@lru_cache(maxsize=4096)
def name_and_unit(heading: str) -> tuple[str, str]:
    """Both folded. `speed (setpoint)` has no unit: that is its whole name."""
    whole = folded(heading)
    if len(whole) < _LONGEST and (match := _SUFFIX.fullmatch(whole)):
        unit = (match[2] or match[3] or match[4] or "").strip()
        if _UNIT.fullmatch(unit):
            return match[1], unit
    return whole, ""


def columns_headed(name: str, headings: Sequence[str], *, any_unit: bool = False) -> list[int]:
    """Those spelt just so; failing that, whatever their case and spacing, and then their unit."""
    found = [at for at, heading in enumerate(headings) if heading == name]
    found = found or [at for at, each in enumerate(headings) if folded(each) == folded(name)]
    if found or not any_unit:
        return found
    split = enumerate(map(name_and_unit, headings))
    # `speed (min)` is more likely the least speed than a speed in minutes.
    return [at for at, (word, unit) in split if word == folded(name) and unit != "min"]

"""From predicted curves, and the band around them, to the measures that they would give."""

from collections.abc import Collection, Mapping

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.intervals import Interval
from msafeopt.signals.kinds import measure
from msafeopt.signals.response import Response
from msafeopt.study.measures import Measure

_TWO_SIDED = ("iae", "itae", "rms", "settling")
"""These grow with the distance from the target, on whichever side."""


def follows_from(output: str, measures: Mapping[str, Measure], sources: Collection[str]) -> bool:
    """Whether it is one of the sources, or a formula of them alone."""
    terms = measures[output].terms if output in measures else ()
    return all(follows_from(t, measures, sources) for t in terms) if terms else output in sources


def interval(
    output: str,
    measures: Mapping[str, Measure],
    curves: Mapping[str, Response],
    bands: Mapping[str, Floats] | None,
    given: Mapping[str, Floats],
) -> Floats:
    """(3, count): the measure of the curves, and the least and the most of any within the bands.

    Curves and bands are (count, samples, columns). The intervals of some outputs may be `given`.
    """
    if output in given:
        return given[output]
    each = measures[output]
    if each.formula is not None:
        terms = {name: interval(name, measures, curves, bands, given) for name in each.terms}
        with np.errstate(all="ignore"):
            value = each.calculate({name: term[0] for name, term in terms.items()})
            reach = each.calculate({name: Interval(*term[1:]) for name, term in terms.items()})
        return np.array([value, reach.low, reach.high])
    values, mean = [measure(each, curves)], curves[each.series]
    if bands is not None:
        shifts = [band := bands[each.series], -band]
        if each.kind in _TWO_SIDED:
            aim = each.target
            error = mean.values - (curves[aim].at(mean.clock) if isinstance(aim, str) else aim)
            shifts = [np.copysign(band, error), -np.clip(error, -band, band)]
        for shift in shifts:
            shifted = Response(mean.clock, mean.values + shift)
            values.append(measure(each, {**curves, each.series: shifted}))
    return np.array([values[0], np.min(values, axis=0), np.max(values, axis=0)])

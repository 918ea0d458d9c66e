"""Whether an output changes with time, at the same setting.

A drift adds `size * shape(time) * weight(setting)` to each reading. Its size is estimated twice, by
generalised least squares: from all results, beside the Gaussian process, and from the settings that
were measured again. The first has more to go on, but the search moves with time too, and a kink on
its way looks like a drift. The second cannot be misled, but is noisy. So a drift is

    believed    if it is the same at every setting, and both show it and agree on its size;
    steady      if the repeats show it, but not so that readings could be corrected for it;
    likely      if all results show it, and the repeats do not deny it;
    suspected   if all results show it, and no repeat spans it.
"""

from itertools import combinations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr, stdtrit

from msafeopt.arrays import Floats
from msafeopt.diagnostics.thresholds import (
    CLEAR_SDS,
    FEW,
    FEWEST,
    NOTICEABLE,
    SURE_SDS,
    SUSPECT_SDS,
)
from msafeopt.model.evidence import Drift, Evidence
from msafeopt.model.output import Posterior
from msafeopt.model.repeats import repeat_pairs
from msafeopt.study.parts import Side

LEAD = 6
"""Results. Drift is looked for twice in so many, and one that goes on is carried so far ahead."""
COVERED = 0.25
"""The share of a drift that repeats must span, for their estimate to count."""
AGREEMENT = 0.4
"""The share by which the two estimates may differ."""
OF_AN_OBJECTIVE = 0.08
"""The least drift that matters there, as a share of its range. With less, false suspicions use up
the repeats that would show a limit's drift."""
_RISK = "what is safe now may not stay so."


class Trend:
    """One output's readings, against time."""

    def __init__(self, evidence: Evidence, posterior: Posterior, index: int) -> None:
        self._evidence, self._output = evidence, posterior.outputs[index]
        self._column, self._raw = evidence.columns[index], evidence.raw[:, index]
        self._limited, self._span = bool(evidence.limited[index]), evidence.spans[index]
        self._least = (NOTICEABLE if self._limited else OF_AN_OBJECTIVE) * self._span
        self._known = evidence.review.drifts.get(self._output.name)
        self._rows = posterior.rows[~np.isnan(evidence.readings[posterior.rows, index])]
        self._first, self._later = repeat_pairs(evidence, index)

    def believed_and_suspected(self) -> tuple[Drift | None, Drift | None]:
        times, now, known = self._evidence.times, self._evidence.now, self._known
        if self._output.is_flag or len(self._rows) < LEAD or not np.ptp(times[self._rows]):
            return known, None
        since, until = _periods(times[self._rows].min(), now, known).T
        shapes = -np.clip((until - times[:, None]) / (until - since), 0, 1)
        sizes, sds = self._by_all_results(shapes)
        parts = self._changes(shapes)
        seen, covered = _least_squares(parts, self._changes(self._raw))

        # A drift that is known need not be shown anew for each result that extends it.
        leniency = 2 if known else 1
        spanned = covered >= COVERED / leniency**2
        believable = spanned & (np.abs(seen - sizes) < AGREEMENT * np.abs(sizes))
        believable &= np.abs(seen) * parts.max(axis=0, initial=0) > self._least
        believable &= sds >= (CLEAR_SDS if self._limited else SURE_SDS) / leniency
        # Good news must last before it is believed: it may be a glitch.
        believable &= (now - since > LEAD) | ((sizes * self._column.sign > 0) == self._limited)
        # Of shapes that fit about as well, one that is still going on is the safer guess.
        merits = (sds - (until < now)) * (np.abs(sizes) > self._least)

        def drift(at: int) -> Drift:
            going = until[at] == now and now - since[at] > LEAD
            end = until[at] + LEAD * going
            size = sizes[at] * (end - since[at]) / (until[at] - since[at])
            return Drift(float(f"{size:.6g}"), float(since[at]), float(end))

        likeliest, credit = int(merits.argmax()), merits * believable
        # Where no shape fits any longer, only bad news stands.
        standing = known if known and self.nears_its_limit(known) else None
        believed = drift(int(credit.argmax())) if credit.max() > 0 else standing
        unexplained = merits[likeliest] - credit.max() > SUSPECT_SDS + 1
        return believed, drift(likeliest) if unexplained and not spanned[likeliest] else None

    def steady(self) -> Drift | None:
        """By Student's t, on the repeats. The size is that in a reading of weight 1."""
        now, waits = self._evidence.now, self._changes(self._evidence.times)
        for weights in self._weights():
            kept = weights[self._first] > NOTICEABLE
            first, changes = self._first[kept], self._changes(self._raw)[kept]
            # Rounded readings change by the same few digits.
            if len(set(changes.tolist()) - {0}) < FEWEST:
                continue
            # The noise may be a share of the reading too. Repeats of one trial share its noise.
            root = np.linalg.cholesky(np.eye(len(first)) + (first[:, None] == first))
            values = solve_triangular(root, changes / weights[first], lower=True)
            ramp = solve_triangular(root, waits[kept] / now, lower=True)
            size, norm = _least_squares(ramp, values)
            freedom = np.count_nonzero(changes) - 1
            scatter = np.linalg.norm(values - size * ramp) / np.sqrt(freedom)
            clear = abs(size) * norm > stdtrit(freedom, ndtr(CLEAR_SDS)) * scatter
            if clear and abs(size) > self._least:
                return Drift(float(size), 0.0, now)
        return None

    def is_likely(self) -> bool:
        """Whether it is nearing its limit, by a share of the slack that each setting uses."""
        output, changes = self._output, self._column.sign * self._changes(self._raw)
        if not self._limited or output.is_flag or np.count_nonzero(changes) <= FEWEST:
            return False  # The repeats have the first say.
        done, used = self._evidence.times / self._evidence.now, np.zeros(len(self._raw))
        used[self._rows] = np.maximum(1 + output.at_readings[0], 0)
        [size], [sds] = self._by_all_results((self._column.sign * used * (done - 1))[:, None])
        if sds < SUSPECT_SDS or size < self._least:
            return False
        expected = size * np.maximum(self._weights()[-1][self._first], 0) * self._changes(done)
        share, norm = _least_squares(expected, changes)
        noise_of_a_change = np.sqrt(2) * output.noise * self._span
        return bool((1 - share) * norm < SUSPECT_SDS * noise_of_a_change)

    def nears_its_limit(self, drift: Drift) -> bool:
        return self._limited and self._column.sign * drift.size > 0

    def of_believed(self, drift: Drift) -> str:
        size = drift.size - float(drift.to_come(np.array(self._evidence.now)))
        sequel = "Earlier results are corrected for it."
        if self.nears_its_limit(drift):
            sequel = f"Results from before the drift no longer certify. Find its cause: {_RISK}"
        return (
            f"Drift: {self._column.output} has {'risen' if size > 0 else 'fallen'} by about"
            f" {abs(size):.3g} during the study. {self._witnesses(drift)} {sequel}"
        )

    def of_steady(self, drift: Drift) -> str:
        return (
            f"Drift: {self._column.output} has been {'rising' if drift.size > 0 else 'falling'}"
            f" steadily, by about {abs(drift.size):.3g} so far in a reading"
            f" {'near its limit' if self._limited else 'of its usual size'}."
            f" {self._witnesses(drift)} Earlier results are not corrected for so small a change."
            f" Find its cause: {_RISK}"
        )

    def of_likely(self) -> str:
        return (
            f"Drift is likely: the later a trial, the nearer {self._column.output} reads to its"
            " limit, beyond what the settings explain. The repeats cannot yet confirm it, so"
            f" nothing is corrected. Look for a cause, such as a motor that is warming up: {_RISK}"
        )

    def _witnesses(self, drift: Drift) -> str:
        """A trial and its repeat, between which most of this drift lies."""
        at = np.abs(self._changes(drift.to_come(self._evidence.times))).argmax()
        first, later = (self._evidence.trials[rows[at]] for rows in (self._first, self._later))
        name = self._column.output
        return (
            f"At one setting it read {first.outputs[name]:.6g} in trial {first.id}, and"
            f" {later.outputs[name]:.6g} in trial {later.id}."
        )

    def _by_all_results(self, shapes: Floats) -> tuple[Floats, Floats]:
        """For shapes (results, any): each one's size, and its distance from 0 in deviations."""
        output, rows, scale = self._output, self._rows, self._output.scale
        rates = scale.rate(scale.to_model(self._evidence.readings[rows, output.column]))
        innovations = output.all_innovations
        if self._known:  # The process was given corrected readings.
            ahead = self._known.to_come(self._evidence.times[rows])
            innovations = innovations - output.whiten(rates * ahead)
        sizes, norms = _least_squares(output.whiten(rates[:, None] * shapes[rows]), innovations)
        return sizes, np.abs(sizes) * norms

    def _changes(self, values: Floats) -> Floats:
        """From one value for each result to one for each repeat."""
        return np.asarray(values[self._later] - values[self._first])

    def _weights(self) -> list[Floats]:
        """By result: the same everywhere, a share of the reading, and a share of the slack that it
        uses. Each is 1 at the limit, or at an objective's usual reading."""
        column, found = self._column, [np.ones(len(self._raw))]
        if usual := column.value if isinstance(column, Side) else np.nanmedian(self._raw):
            found.append(np.abs(self._raw / usual))
        if isinstance(column, Side):
            found.append(1 - column.sign * (column.value - self._raw) / self._span)
        return found


def _least_squares(shapes: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each column's size if it alone explained the values, and its norm."""
    norms = np.linalg.norm(shapes, axis=0) + 1e-150
    return values @ shapes / norms**2, norms


def _periods(first: float, now: float, known: Drift | None) -> Floats:
    """(shapes, 2): between any two of a few times, and suddenly at one of them or just now."""
    knots = np.unique(np.linspace(first, now, FEW).round())
    if known:
        knots = np.union1d(knots, [known.since, min(known.until, now)])
    steps = np.union1d(knots, now - np.arange(LEAD))
    return np.array([*combinations(knots, 2), *((at - 1, at) for at in steps if at > first)])

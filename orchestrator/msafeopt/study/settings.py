"""The optional sections that steer the optimiser: `search`, `safety` and `model`."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from msafeopt.study.section import Section
from msafeopt.trial import Params

RuleName = Literal["optimistic", "m-safeopt", "m-safeucb", "safeopt-mc", "predvar"]
RULES_OF_A_SAFETY_PARAMETER = ("m-safeopt", "m-safeucb")
"""These are defined along the safety parameter, so a study must have one to use them."""
SIMULATOR_NOTICE = (
    "This is a simulator's study (safety.simulator: true): its trials break limits on purpose."
    " Never run it on a machine."
)


class SearchSettings(Section):
    """How the next trial is chosen among the safe ones."""

    rule: RuleName = "optimistic"
    """The rule that chooses."""
    goal: Literal["global", "every-x"] = "global"
    """One best setting, or the best safety parameter for every setting of the others."""
    grid: int | None = Field(default=None, ge=2)
    """Points on each axis. Without it the search is continuous."""
    acquisition: Literal["standard", "refined"] = "standard"
    """For `m-safeopt`: `refined` weighs a limit's uncertainty by the ratio of the two slopes."""
    elimination: Literal["recomputed", "permanent"] = "recomputed"
    """For `m-safeopt`: whether a setting once ruled out may return. `permanent` needs a grid."""
    objective_slope: NonNegativeFloat | None = None
    """L_f: the objective's fastest gain, per whole range of the safety parameter."""
    limit_slope: NonNegativeFloat | dict[str, NonNegativeFloat] | None = None
    """L'_g: each limited output's slowest rise, per whole range of the safety parameter."""
    stop_gain: PositiveFloat | None = None
    """Stop once the model's bound on what is left to gain is below this."""
    elsewhere: bool = True
    """Under a cap: once the best hill is climbed, spend some poor trials on looking for another."""
    repeats: bool = True
    """Measure the best setting again now and then, to show noise, drift and lucky readings."""


class Lemma(Section):
    """Beta by the paper's Lemma 1, in the units of the model."""

    norm: PositiveFloat
    """B: a bound on each output's norm in the kernel's Hilbert space."""
    noise: NonNegativeFloat = 0.0
    """R: the sub-Gaussian constant of the noise."""
    delta: float = Field(default=0.05, gt=0, lt=1)
    """The accepted chance that a bound fails."""


class Lipschitz(Section):
    """What is known of one limited output, in its own units."""

    slope: PositiveFloat | dict[str, NonNegativeFloat]
    """The most it changes per unit of each parameter, or one bound per unit-cube distance."""
    noise: NonNegativeFloat = 0.0
    """The most that a reading can be off."""


class SafetySettings(Section):
    """What counts as certified, and when to stop."""

    simulator: bool = Field(default=False, exclude_if=lambda given: not given)
    """Nothing can be hurt, so trials may break limits. Never for a machine, nor by `--set`."""
    beta: PositiveFloat | Lemma | None = None
    """Standard deviations between a limit and the predicted output."""
    step: float | None = Field(default=None, gt=0, le=1)
    """How far a trial may go past one seen to be safe, as a share of the cap's or of all ranges."""
    seeds: tuple[Params, ...] = ()
    """Settings that you vouch for, like `start`. With any, nothing rests on `safe_end`."""
    lipschitz: dict[str, Lipschitz] = {}
    """Bounds on slope and noise, by limit. A trial must then be proved safe by them."""
    context_reach: float = Field(default=0.05, ge=0, le=1)
    """Within this share of its range a context counts as seen. Else the search starts anew."""
    max_violations: PositiveInt | None = None
    """Stop once this many trials have broken a limit. Without it, `run` stops a machine at each."""
    max_failures: PositiveInt = 5
    """Stop once this many trials in a row have failed."""


class ModelSettings(Section):
    """The Gaussian processes."""

    kind: Literal["guarded", "plain"] = "guarded"
    """`plain` is the paper's model, for reproducing it. Do not use it on hardware."""
    joint: bool = False
    """Model the objective and the limits together, with their correlation."""
    noise: dict[str, NonNegativeFloat] = {}
    """The standard deviation of an output's readings, by output, where you know it."""
    variance: PositiveFloat = 1.0
    """For `plain`: the centre of the prior on the kernel's variance."""
    length_scale: PositiveFloat = 0.2
    """For `plain`: the centre of the prior on length scales, as a share of each range."""

"""The tuned numbers of the guards, each with what breaks without it.

Lengths are on the ruler (`model/ruler.py`), heights are shares of the cap's range, and the unit
of an output is the most room that it has shown.
"""

# Sideways moves.
PROBE = 0.0005
"""The first moves from a start. Longer ones step over a limit that lies right beside it."""
PROBE_GROWTH = 2.5
"""With each result after the probes. Slower spends the budget; faster meets that limit again."""
LONGEST_REACH = 0.028
"""A gain changes by 18%. At 0.035 twice as many runs are unsafe, for little more progress."""
CALM_REACH = 0.018
"""Or by 11%, where there is time. It halves the unsafe runs. Shorter steps no longer arrive."""
JOURNEY = 0.36
"""For each parameter, the way that a study's rounds of trials must cover to arrive."""
ROOM_POWER = 0.5
"""The reach shrinks as this power of the room. At 1 the search crawls from a start near a limit."""
SPANNED = 3
"""A move's length counts in this many parameters. Counted in all, large studies hardly move."""
NEARBY = 0.04
"""Anchors within about one step speak for each other. Else each must meet a kink for itself."""
FLAT_SHARE = 0.65
"""Of the reach, where readings are flat. At 1, overshoot goes from 0 to its limit in one step."""
LEAST_PULL = 0.5
"""It shrinks to this share as the objective levels off, as it does where a loop starts to ring."""
SAME_SDS = 4.0
"""Readings within this much noise of each other are flat. Else noise hides every floor."""
MISS_SDS = 2.5
"""A prediction that is off by more noise than this has met a kink. Else all noise is one."""
HALVING_MISS = 0.06
"""A miss of this size halves the reach nearby."""
KINK_SHARE = 0.35
"""But it keeps this share, or one kink ends the search."""
PAST_SEEN = 1.3
"""A move's length over the spread of results along it. Most falls came with 1.5 or more."""
FIRST_TURN = 0.003
"""In a direction that none has tried. Else the search could never leave its line."""
SLOPE_FACTOR = 2.0
"""On the mean slope of the readings, since the steepest direction is steeper than the mean."""
EARLY_SLOPE_FACTOR, EARLY_DECAY = 4.0, 0.85
"""Added to it at first, and less with each result: a few noisy probes can read flat by chance."""
ROOM_SHARE = 0.4
"""Of its anchor's room, what one move may use. The rest is for a kink that nothing foretold."""
ROOM_SDS = 3.0
"""Standard deviations on a move's predicted rise, which is a guess in an untried direction."""

# How near a limit the search may go.
KEPT_ROOM = 0.03
"""Never used. Without it the search creeps along a limit until a ripple tips it over."""
NOISE_SDS = 3.0
"""Of noise, kept clear of a limit, since a noisy reading past it is a violation too."""
ANCHOR_NOISE_SDS = 2.0
"""The same for a result that is to be recommended. At 3, a study may end with none that can be."""
MOST_MARGIN = 0.5
"""The most that noise may claim. Else a few noisy readings freeze the search at its start."""
CONFIDENCE_SDS = 4.0
"""In an upper bound. A fitted kernel is surer than it should be, and the paper's 3 is too few."""
PAST_WORST_SURPRISE = 1.2
"""Bounds widen to this multiple of the worst error seen, which may well happen again."""

# A cap.
KINK_PER_PARAMETER = 0.04
KINKS = (0.22, 0.6)
KINK_PER_SURPRISE = 0.2
"""These three add to a bound's variance, in proportion to its standard deviation. A smooth model's
doubt shrinks too fast beside its results, and a climb to the boundary then meets a kink."""
LONGEST_CLIMB = 0.15
"""Above an anchor. An output that is flat and then steep passes its limit within a longer one."""
FIRST_CLIMB = 0.1
"""From the safe end, where nothing is known of the slope."""
CONE_RADIUS = 0.7
"""An anchor vouches for no height at this distance. Else one gentle column lifts them all."""
SHELTER_SHARE = 0.9
"""Of the lowest boundary seen. Without a shelter a study could not roam even at the safe end."""
SHELTER_UNSEEN = 0.35
"""Its height among many parameters, where the steepest column has seldom been seen."""
STEEPENING = 3.5
"""Under the shelter, a column may be e to this power steeper for each unit of distance."""
UNRELATED = 0.3
"""Up to this distance. Else no far column could be tried above the safe end."""
CLIMB_SDS = 2.0
"""Standard deviations on the slope along the cap, which lags where an output speeds up."""
UNSEEN_RISE = 0.05
"""Added to the rise so far. Else an output that has not yet risen could never be climbed."""
STILL = 0.02
"""After so small a rise a coarse level is climbed. Else a limit that nothing nears ends a study."""
CLIMB_SHARES = (0.45, 0.9)
"""Of the way to the limit: where the rise speeds up, and where it is straight."""

# Violations.
UNDER_VIOLATION = 0.01
"""So much under or beside one is ruled out too. Else the next trial is the same but for a hair."""
TOWARDS_VIOLATION = 0.5
"""A point lies at most this much of its distance from a violation away from an anchor. An abort
leaves no reading, so the model alone would walk into it again."""

# Drift.
STALE = 0.05
"""A result stops certifying once a limited output has drifted this far since. The correction for
drift is the same at every setting, which on a real rig it is not."""

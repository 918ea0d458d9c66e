"""How much it takes to find something. Every diagnosis uses the same standards."""

SUSPECT_SDS = 2.3
"""Standard deviations from what is expected, for something to be worth a closer look."""
CLEAR_SDS = 4.0
"""For it to be beyond chance, though it is looked for again and again."""
SURE_SDS = 6.0
"""For it to be beyond the model's own errors too, where a false finding costs good results."""
NOTICEABLE = 0.025
"""The least change that matters, as a share of a range or of a limit's slack."""
FEWEST = 3
"""So few readings may agree, or line up, by chance."""
FEW = 10
"""Among fewer results, the model cannot tell an odd reading from a slope."""

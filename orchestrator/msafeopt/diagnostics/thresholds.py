"""How much it takes to find something. Every diagnosis uses the same standards.

Each asks whether readings depend on something that they should not (the time, or being one certain
trial), or on something that they should (a parameter). It estimates the size of that effect beside
a Gaussian process, and asks two things: is it beyond chance, and is it large enough to matter?
"""

SUSPECT_SDS = 2.3
"""Standard deviations from what is expected, for something to be worth a closer look."""
CLEAR_SDS = 4.0
"""For it to be beyond chance, though it is looked for again and again."""
SURE_SDS = 6.0
"""For it to be beyond the model's own errors too, where a false finding costs good results."""
NOTICEABLE = 0.025
"""The least change that matters, as a share of a range, a gain or a limit's slack."""
FEWEST = 3
"""So few readings may agree, or line up, by chance."""
FEW = 10
"""Among fewer results, the model cannot tell an odd reading from a slope."""
MANY = 100
"""Among more results a diagnosis is slow, so it looks at fewer of them, or less often."""

"""Whether readings can be taken at face value: glitches, drift, and the repeats that show them."""

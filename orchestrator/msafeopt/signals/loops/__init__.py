"""Measuring a feedback loop: what is added to it, its frequency response, and its margins."""

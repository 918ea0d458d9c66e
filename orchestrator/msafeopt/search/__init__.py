"""Which certified point is next.

The planner asks a *search* for proposals, and certifies each one itself. There are two: `local/`
works outward from a start, and `columns/` is the paper's.
"""

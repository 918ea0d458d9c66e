"""The optimiser inside other people's tools. Each module needs its own extra."""

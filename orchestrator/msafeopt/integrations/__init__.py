"""Other people's tools: the optimiser inside them, each with its own extra, and their files."""

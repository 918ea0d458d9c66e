"""Measuring a feedback loop: what is added to it, its frequency response, and its margins.

`design` makes the multisine. `samples` reads what came of it, `predictor` fits a model to that, and
`estimate` turns the model into a `response`, unless it is `poor`. `margins` are read off that.
`taking` does all of this for a trial.
"""

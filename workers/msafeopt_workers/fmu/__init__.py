"""The `fmu` evaluator: simulations of a Functional Mock-up Unit, through FMPy."""

"""Confidence intervals and tests, for the parameters and for any differentiable function of them.

`api` has the public functions for intervals, and `hypotheses` those for tests. `base` has what every method shares.
The methods are `wald`, `likelihood` (the profile and r*), `resampled` (the bootstrap) and `pivotal`, and `choice` makes
the one that is asked for. `roots` computes r and r*, the latter from `covariances`. `parts` takes a batch through a
method that simulates, a few samples at a time.
"""

"""A model and one sample, in working parameters. Each kind of problem speeds up or adds to the one before it.

- `general`: any model. `search`: its search for the maximum likelihood, from each of the model's starts.
- `residual`: a location-scale model, whose estimators may work on residuals.
- `concave`: the fast path for a linear link, from the `row_derivatives`.
- `choice`: the one that a model offers.
"""

"""Predictors: what gives each unit its value of a parameter.

- `parameters`: the table in which a family names its parameters.
- `kinds`: a parameter that is fixed, or is linear in covariates. `links`: how a location depends on covariates.
- `columns`: a link that sees only some columns. `new_rows`: covariates that come as a dict or a frame.
- `parametric`: the base of the models with predictors, and the adapter for a user's own `Model`.
- `by_name`: the law for values that are given by name.
- `coordinates`: the working parameters of such a model. `each_row`: a one-unit law, mapped over rows.
"""

"""About one sample.

- `intervals`: confidence intervals, for the `quantities`. `summary`: a fit as a table.
- `bootstrap`: refits of the samples that `resampling` draws, and that `rounding` may round.
- `goodness` and `diagnostics`: checks of the model. `nonparametric` and `turnbull`: estimates that assume none.
"""

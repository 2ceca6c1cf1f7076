"""What one sample shows: intervals, tests, checks and predictions.

- `intervals`: confidence intervals, for the `quantities`. `summary`: a fit as a table.
- `bootstrap`: refits of the samples that `resampling` draws, and that `rounding` may round.
- `prediction`: of failures to come. `median_unbiased` and `weibayes`: for samples with few failures, or none.
- `goodness` and `diagnostics` (with `nesting`): checks of the model. `groups`: whether several samples share one.
- `nonparametric` and `turnbull`: estimates that assume none.
"""

"""Estimators built on the ordered failures of one sample.

- `base`: the checks of the scheme.
- `best_linear`: the BLUE and the BLIE. `optimal`: the optimal robust estimator. `medians`: single failure times.
- `spacings`: maximum product of spacings. `rank_regression`: the line through a probability plot.
"""

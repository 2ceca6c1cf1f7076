"""Families with a shape or a threshold. Each gives its law, its starts and its limits, and has no solver of its own.

- `piloted`: their base, which takes starts from a rough fit of a simpler law.
- `exponential_limits`: the likelihood at the Pareto and the power law, which some of them tend to.
- `gamma`: the gamma and the generalised gamma. `burr`, `gompertz`: one family each.
- `first_passage`: the Birnbaum-Saunders and the inverse Gaussian.
- `extremes`: the GEV and the generalised Pareto. `thresholds`: the Weibull and the exponential with a threshold.
"""

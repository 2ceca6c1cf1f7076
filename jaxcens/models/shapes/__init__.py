"""Families with a shape. Each gives its parameters, its law, its starts and its limits, and has no solver of its own.

- `started`: their base, which takes starts from a rough fit of a simpler law.
- `exponential_limits`: the likelihood at the Pareto and the power law, which some of them tend to.
- `gamma`: the gamma and the generalised gamma. `burr`, `gompertz`, `pearson`: one family each.
- `first_passage`: the Birnbaum-Saunders and the inverse Gaussian. `extremes`: the GEV and the generalised Pareto.
"""

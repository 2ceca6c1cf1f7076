"""Measures of an estimator's robustness and efficiency.

- `asymptotics`: its limit, influence function and covariance, from the equations of `system`. `traced` solves those
  under jit, vmap and grad.
- `tuning`: its efficiency, and the constant that meets a goal.
- `influence`: the effect of single units on its fit to a sample. `breakdown`: how many outliers it withstands.
- `agreement`: whether robust fits agree with the MLE. `overturning`: the few units on which a conclusion hangs.
- `basak_tables`: the convention behind two published tables.
"""

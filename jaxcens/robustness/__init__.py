"""About an estimator.

- `asymptotics`: its limit, influence function and covariance, from the equations of `system`. `traced` solves those
  under jit, vmap and grad.
- `tuning`: its efficiency, and the constant that meets a goal.
- `influence`: the pull of single units on a given sample. `breakdown`: how many it bears.
- `agreement`: whether robust fits agree with the MLE.
- `basak_tables`: the convention behind two published tables.
"""

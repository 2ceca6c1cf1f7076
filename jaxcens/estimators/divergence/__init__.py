"""The density power divergence, which is robust for every model and every kind of censoring.

`completed` has the estimator, and `multinomial` its published form for grouped data. Both begin at `start`.
"""

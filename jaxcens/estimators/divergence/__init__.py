"""The density power divergence, which is robust for every model and every kind of censoring.

`completed` has the estimator, and `multinomial` its published form for grouped data. Both begin at `start`.
`residuals` has the estimator's terms in closed form, for the usual models under right censoring.
"""

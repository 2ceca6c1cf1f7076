"""Estimators that set units aside.

- `likelihood`: the trimmed likelihood. `criteria` ranks its units, and `search` and `exact` find those to keep.
- `covariance`, `functional` and `consistency`: its standard errors, its large-sample limit and its bias.
- `means`: trimmed means for the exponential.
- `reweighted`: the robust default, with its `window`. `large` has its start for a large regression.
"""

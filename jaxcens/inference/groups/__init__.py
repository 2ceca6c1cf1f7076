"""Several groups of units.

`hypotheses` tests whether they share their parameters, and `levels` whether the stress levels of a test follow the
model. Both rest on `shared`, in which the groups differ only in their intercepts.
"""

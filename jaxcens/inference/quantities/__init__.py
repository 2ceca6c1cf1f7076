"""Functions of the parameters to put intervals on and to test, each with a scale on which it is unbounded.

`base` has what they all share, and `named` those that a name stands for. `lifetimes` has the features of one unit's
law, and `comparisons` those of two.
"""

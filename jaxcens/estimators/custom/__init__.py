"""Estimators that a user defines by one function.

- `base`: what they share, such as the start and the checks of the function.
- `units`: those from a function of one unit, and `Objective`. `equation`: `Equation`, with any nuisance parameters.
- `whole`: `SampleObjective`, from a function of the whole sample.
- `smoothness`: the search for jumps and kinks in such a function.
"""

"""Models that are made of other models. `law.parts` has the laws of those.

- `composite`: what they share. `several`: what those with several parts share.
- `competing`: causes of failure that race. `mixture`: subpopulations.
- `limited`: only some units can fail. `threshold`: none fails before some time. `step_stress`: a stress that changes.
- `varying_sigma`: the name of a model for a sample with covariates of log sigma.
- `named`: a model from the words of a command or a study file.
"""

"""Models that are made of other models. `law.parts` has the laws of those.

- `composite`: what they share. `several`: what those with several parts share.
- `competing`: causes of failure that race. `mixture`: subpopulations.
- `limited`: only some units can fail. `step_stress`: a stress that changes. `varying_sigma`: covariates of log sigma.
- `offsets`: a link with a known term added.
"""

"""Censoring plans: the rules that end the observation of a unit.

- `base`: what a plan must say about itself. `registry`: the plans by name.
- `stopping`: Type I, Type II, their hybrids, and random censoring.
- `progressive`: withdrawals at failures, by a fixed scheme. `adaptive`: by a scheme that the clock or chance changes.
- `scheduled`: withdrawals or inspections at fixed times.
"""

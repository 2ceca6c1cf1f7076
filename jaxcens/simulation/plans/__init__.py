"""Censoring plans: the rules that end the observation of a unit.

- `base`: the interface of a plan. `registry`: the plans by name.
- `stopping`: Type I, Type II, their hybrids, and random censoring.
- `progressive`: withdrawals at failures, by a fixed scheme. `adaptive`: by one that depends on time or chance.
- `scheduled`: withdrawals or inspections at fixed times. `by_level`: a plan for each stress level.
"""

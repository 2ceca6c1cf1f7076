"""What will happen next, allowing for the error of the estimates.

- `forecast`: how many survivors will fail. It draws whole fleets by `cohorts`, and adds up their failures by `counts`.
  In a large fleet, `pooling` merges the survivors of nearly equal ages.
- `returns`: the same for each coming period of a warranty chart. `averaging` gives both their limits.
- `lifetimes`: when a new unit will fail, or a later failure of a running test will come.
"""

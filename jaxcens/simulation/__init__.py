"""What could be seen.

- `population`: laws, stress levels and contamination.
- `plans`: the rules that end the observation of a unit. `limits` and `counted`: what those rules become in a very
  large sample.
- `draw`: random samples from a population. `quadrature`: the population itself, as weighted rows.
"""

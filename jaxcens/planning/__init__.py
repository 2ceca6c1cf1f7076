"""Choosing a test before it is run.

- `accelerated`: the stress levels of an accelerated test and the units at each, which `stress_search` finds.
- `demonstration`: the size of a test that shows a reliability.
- `scheme_search`: the best progressive schemes.
"""

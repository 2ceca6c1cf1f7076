"""A whole analysis, for Python and the command alike. Nothing here reads a flag or prints.

- `fit`: the `Fit` that users get, with its intervals, conclusions, plots and report.
- `request`: what is asked for. `subject`: the sample, the model and the quantities that this comes to.
- `job`: the fit of a sample with its checks, which `estimates` tabulates. `bound`: both, when the shape is known.
- `single`, `groups` and `families` each put such results together as an `outcome`.
- `conclusions`: the answers in words. `panels`: the figures. `report`: all of these on one page.
- `warranty`: the returns to come, from a chart of shipments.
- `words`: what the parameters mean, and the library's advice as flags.
"""

"""A whole analysis, for Python and the command alike. Nothing here reads a flag or prints.

- `fit`: the `Fit` that users get, with its intervals, plots and report.
- `request`: what is asked for. `subject`: the sample, the model and the quantities that this comes to.
- `job`: the fit of a sample with its checks, which `estimates` words. `bound`: both, when the shape is known.
- `single`, `groups` and `families` each put such results together as an `outcome`.
- `comparison`: the MLE beside robust fits. `panels`: the figures. `report`: all of these on one page.
- `words`: what the parameters mean, and the library's advice as flags.
"""

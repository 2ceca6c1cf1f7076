"""Monte Carlo studies, and the search for censoring schemes."""

"""`fit`, its result, and the estimators that it runs."""

"""Distribution theory of progressive order statistics, for identical and for heterogeneous units."""

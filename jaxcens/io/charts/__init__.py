"""Warranty charts. `nevada` turns one into groups of units, and `periods` reads the names of its rows and columns."""

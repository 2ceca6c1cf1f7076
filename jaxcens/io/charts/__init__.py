"""Warranty charts.

`nevada` turns one into groups of units, `periods` reads the names of its rows and columns, and `turned` sets upright
one that has its shipments in the first row.
"""

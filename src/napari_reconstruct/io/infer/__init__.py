"""Heuristics for what a file does not state: units, the order of axes, and the roles of arrays, files and columns.

They take arrays, names and tables, and know no file format. Their thresholds are in `_constants`.
"""

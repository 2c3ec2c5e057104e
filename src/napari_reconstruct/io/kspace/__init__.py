"""Formats of k-space."""

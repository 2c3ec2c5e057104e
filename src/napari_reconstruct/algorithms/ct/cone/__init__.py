"""Cone beams: their projector, Feldkamp's method, and volumes slab by slab."""

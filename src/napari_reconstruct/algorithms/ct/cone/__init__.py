"""Cone beams: their projector, the FDK (Feldkamp) method, and volumes slab by slab."""

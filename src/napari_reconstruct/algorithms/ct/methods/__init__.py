"""The ways to reconstruct a slice. `_registry` lists them."""

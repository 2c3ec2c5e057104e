"""From values at scattered points to an image."""

from ._grid_points import grid_points

__all__ = ["grid_points"]

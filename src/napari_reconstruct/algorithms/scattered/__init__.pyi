from ._grid_points import grid_points as grid_points

from ._grid_points import grid_points as grid_points
from ._map_grid import (
    are_degrees as are_degrees,
    east_scale as east_scale,
    unwrap_longitudes as unwrap_longitudes,
)

"""Blending designs against Wahba's report."""

import itertools

import numpy as np

from napari_reconstruct.algorithms import BlendingDesign
from napari_reconstruct.algorithms.designs import dose_study
from napari_reconstruct.algorithms.phantoms import PHANTOMS

from .harness import Table, benchmark


@benchmark("Counts and error bounds")
def counts():
    """The report prints 39,366 points for (27, 1), which leaves the overlap of its two grids in."""
    rows = [
        [n, level, len(design.points), design.error_bound, printed]
        for n, level, printed in ((200, 0, 0.142), (10, 2, 0.136), (27, 1, 0.114))
        for design in [BlendingDesign(n, level)]
    ]
    return Table(["n", "Level", "Points", "Bound", "The report's bound"], rows)


@benchmark("Convergence")
def convergence():
    """Slope of the log of the largest error over the log of the number of points, for a smooth function at
    701 x 701 pixel centres. The function is sin(7x + 1) cos(9y) + exp(xy), which 10 nodes a side barely
    resolve, so level 2 has a second range. The target is theory's slope within 0.1, or steeper."""

    def function(x, y):
        return np.sin(7 * x + 1) * np.cos(9 * y) + np.exp(x * y)

    centres = (np.arange(701) + 0.5) / 701
    truth, table = (
        function(centres[:, None], centres),
        Table(["Level", "Order", "n", "Slope", "Theory", "Holds"]),
    )
    ranges = (0, (32, 48, 64, 96, 128)), (1, (24, 32, 48, 64)), (2, (10, 12, 16, 20)), (2, (16, 20, 24))
    for level, bases in ranges:
        designs = [BlendingDesign(n, level) for n in bases]
        for order in (1, 3):
            errors = [
                np.abs(d.interpolate(function(*d.points.T), (701, 701), order=order) - truth).max()
                for d in designs
            ]
            slope = np.polyfit(np.log([len(d.points) for d in designs]), np.log(errors), 1)[0]
            theory = -(order + 1) * (level + 1) / (level + 2)
            table.rows.append(
                [level, order, f"{bases[0]} to {bases[-1]}", slope, theory, slope <= theory + 0.1]
            )
    return table


@benchmark("The dose study")
def dose():
    """RMSE at equal numbers of rays, without noise, for parallel rays over half a turn and a fan over a full one.
    Whether a design saves dose depends on the object and on
    the method."""
    columns = ["Grid, FBP", "Design, filled, FBP", "Grid, direct", "Design, direct", "Random, direct"]
    table = Table(["Scan", "Phantom", "n", "Level", "Rays", *columns])
    for geometry, name in itertools.product(("parallel", "fan"), ("bulls_eye", "shepp_logan")):
        doses = dose_study(PHANTOMS[name].image((512, 512)), geometry=geometry)
        table.rows += [[geometry, name, *row] for row in doses if row.rays > 3000]
    return table

"""Simulated measurements as layers that are ready for their widgets and carry their ground truth."""

import numpy as np

from ..algorithms.designs import Simulation
from ..io import KSpace, Measurements, Rays, Scan
from ._measurements import TRUTH, LayerData, as_layer
from ._pictures import Picture
from ._placement import Placement


def simulated_layers(scan: Simulation, name: str, source: Picture | None = None) -> list[LayerData]:
    """Return the measurements' layers, preceded by a hidden one of the object unless that is the layer `source`."""
    if source and len(source.shape) != scan.truth.ndim:  # a slice that was made a volume
        source = None
    placement = source.placement if source else Placement.plain(scan.truth.ndim)
    truth = Picture(source.name if source else f"{name} truth", scan.truth, False, placement, {})
    layers: list[LayerData] = (
        [] if source else [(scan.truth, {"name": truth.name, "visible": False}, "image")]
    )
    if scan.mask is not None:
        look = source.look if source and not source.rgb else {}
        damaged = {"name": name, "rgb": False, **look, **placement.keywords({TRUTH: truth})}
        mask = {"name": f"{name} mask", "visible": False, **placement.keywords()}
        return [*layers, (scan.values, damaged, "image"), (scan.mask.astype(np.uint8), mask, "labels")]
    options: dict[str, object] = {"shape": list(scan.truth.shape)}
    measurements: Measurements
    if scan.trajectory is not None:
        measurements = KSpace(
            scan.values[np.newaxis],
            scan.trajectory,
            options=options | {"units": "cycles/pixel"},
            truth=scan.truth,
        )
    elif scan.angles is None and scan.lines is not None:
        measurements = Rays(scan.values, scan.lines, options=options | {"pixel_size": 1.0}, truth=scan.truth)
    else:
        measurements = Scan(
            scan.values,
            scan.angles,
            preparation=scan.preparation,
            options=options | {"pixel_size": 1.0},
            truth=scan.truth,
        )
    return [*layers, as_layer(measurements, name, truth)]

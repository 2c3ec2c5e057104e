"""The job on which Compare ranks methods by hold-out validation, made from a layer of measurements."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image

from ..io import KSpace, Recipe, Scan
from ..jobs import Job, Outcome, ct_job, image_job, mri_job
from ._masks import mask_reader
from ._measurements import (
    TRUTH,
    LayerData,
    ct_measurements_of,
    is_sinogram_stack,
    stored_measurements,
    to_scan_order,
)
from ._pictures import Picture
from ._results import reconstruction_layer, result_layer


def ranking_job(layer: Any, mask: Any) -> tuple[Callable[[], Job], Callable[[Outcome], LayerData], bool]:
    """Return a function that builds the job, one that makes an outcome's layer, and whether to show that alone."""
    name = layer.name
    stored = stored_measurements(layer)
    truth = layer.metadata.get(TRUTH)

    def reconstructed(outcome: Outcome) -> LayerData:
        return reconstruction_layer(outcome, name, truth)[0]

    if isinstance(stored, KSpace):
        marks = mask_reader(mask, Picture.of(layer)) if isinstance(layer, Image) else lambda: None
        return lambda: mri_job(stored, Recipe("reconstruct_mri"), marks()), reconstructed, True
    if not isinstance(layer, Image):
        rays = ct_measurements_of(layer)
        return lambda: ct_job(rays, Recipe("reconstruct_ct")), reconstructed, True
    picture = Picture.of(layer)
    read_mask = mask_reader(mask, picture)
    if isinstance(stored, Scan):
        scan = ct_measurements_of(layer)
        is_swapped = is_sinogram_stack(layer)
        return (
            lambda: ct_job(scan, Recipe("reconstruct_ct"), to_scan_order(read_mask(), is_swapped)),
            reconstructed,
            True,
        )
    return (
        lambda: image_job(picture.file, Recipe("inpaint"), read_mask()),
        lambda outcome: result_layer(outcome, name, picture.placement, like=picture, truth=truth),
        False,
    )

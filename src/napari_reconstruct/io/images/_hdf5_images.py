"""The arrays of any HDF5 file as images, the largest first."""

from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import InputError, make_note
from .._axes import SILENT, UNNAMED, name_for, stated, without_repeats
from .._hdf5 import entries_in, lazy_dataset, member, open_hdf5, text_of
from .._image import NamedImage
from ._record import Content


def read_hdf5_images(path: Path, indexed: bool) -> Content:
    import h5py

    with open_hdf5(path) as file:
        members = (member(group, name) for group, name in entries_in(file))
        datasets = [
            found
            for found in dict.fromkeys(members)
            if isinstance(found, h5py.Dataset)
            and found.dtype.kind in "biufc"
            and np.sum(np.array(found.shape or ()) > 1) >= 2
        ]
        if not datasets:
            raise InputError(f"{path.name} holds no array of two or more axes; choose another file.")
        scenes = [
            _image(dataset, len(datasets)) for dataset in sorted(datasets, key=lambda found: -found.size)
        ]
    return Content(scenes, are_alike=False)


def _image(dataset: Any, count: int) -> NamedImage:
    words = text_of(dataset.attrs.get("axes", "")).split(":")
    words = words if len(words) == dataset.ndim else [dimension.label for dimension in dataset.dims]
    names = without_repeats([name_for(word) or UNNAMED for word in words])
    sizes = np.ravel(
        dataset.attrs.get("element_size_um", ())
    ).tolist()  # of z, y and x, as Fiji's plugin writes them
    spatial = [i for i, name in enumerate(names) if stated(name).kind == "space"]
    steps = dict(zip(reversed(spatial), reversed(sizes), strict=False))
    axes = tuple(stated(name, steps.get(i, SILENT), "um") for i, name in enumerate(names))
    return NamedImage(
        lazy_dataset(dataset),
        axes,
        notes=(make_note("array-chosen", f"The array {dataset.name} was read."),) * (count > 1),
    )

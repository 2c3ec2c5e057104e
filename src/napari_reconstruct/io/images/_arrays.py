"""NumPy and HDF5 arrays as images. They hold no record of ours, and keep the image's own order of axes."""

from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError, make_note
from .._arrays import attribute_to_text, entries_in, get_member, lazy_dataset, open_hdf5, open_npy
from .._axes import UNNAMED, UNSTATED, deduplicate_axis_names, make_valid_axis, name_for
from .._image import NamedImage
from .._stream import Stream
from ._record import FileContent


def read_npy_image(path: Path, indexed: bool) -> FileContent:
    return FileContent([NamedImage(open_npy(path))])


def write_npy(path: Path, image: NamedImage) -> list[Diagnostic]:
    stream = Stream.of(image.data)
    header = {
        "descr": np.lib.format.dtype_to_descr(stream.dtype),
        "fortran_order": False,
        "shape": stream.shape,
    }
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(np.ascontiguousarray(block, stream.dtype).data for block in stream.blocks(path))
    return []


def read_hdf5_images(path: Path, indexed: bool) -> FileContent:
    import h5py

    with open_hdf5(path) as file:
        members = (get_member(group, name) for group, name in entries_in(file))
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
            _open_dataset_as_image(dataset, len(datasets))
            for dataset in sorted(datasets, key=lambda found: -found.size)
        ]
    return FileContent(scenes, are_alike=False)


def _open_dataset_as_image(dataset: Any, dataset_count: int) -> NamedImage:
    """Return a dataset with the axes that its attributes name, and a note if the file has others."""
    words = attribute_to_text(dataset.attrs.get("axes", "")).split(":")
    if len(words) != dataset.ndim:
        words = [dimension.label for dimension in dataset.dims]
    names = deduplicate_axis_names([name_for(word) or UNNAMED for word in words])
    # The voxel size along z, y and x, as Fiji's plugin writes it.
    sizes = np.ravel(dataset.attrs.get("element_size_um", ())).tolist()
    spatial = [i for i, name in enumerate(names) if make_valid_axis(name).kind == "space"]
    steps = dict(zip(reversed(spatial), reversed(sizes), strict=False))
    axes = tuple(make_valid_axis(name, steps.get(i, UNSTATED), "um") for i, name in enumerate(names))
    notes = (make_note("array-chosen", f"The array {dataset.name} was read."),) if dataset_count > 1 else ()
    return NamedImage(lazy_dataset(dataset), axes, notes=notes)

"""The k-space of an HDF5 file that is not ISMRMRD's: by fastMRI's layout, or else by a search.

fastMRI has ``kspace`` of the shape (slices, coils, readout, phase), perhaps with ISMRMRD's header.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...algorithms.core import InputError
from .._arrays import (
    attribute_to_text,
    datasets_in,
    has_entry,
    is_complex,
    lazy_dataset,
    open_hdf5,
    read_hdf5,
    to_complex,
)
from .._files import MIN_MEASUREMENT_SIZE
from .._measurements import KSpace, Picks
from ..infer._kspace_companions import attach_maps_and_noise
from ..infer._kspace_search import find_kspace, is_named
from ..infer._kspace_sources import as_complex, has_pairs, is_grid, load_array_file, read_preview

_FASTMRI_DATASETS = ("ismrmrd_header", "reconstruction_rss", "reconstruction_esc")


def has_kspace(file: Any) -> bool:
    """Tell whether the file has a peaked grid, or complex numbers beside an array named as a trajectory."""
    if is_fastmri(file):
        return True
    datasets = datasets_in(file)
    candidates = [dataset for dataset in datasets.values() if is_complex(dataset.dtype) or has_pairs(dataset)]
    trajectories = [
        dataset
        for name, dataset in datasets.items()
        if is_named("trajectory", name) and dataset.size >= MIN_MEASUREMENT_SIZE
    ]
    if any(
        is_complex(dataset.dtype) and dataset != trajectory
        for dataset in candidates
        for trajectory in trajectories
    ):
        return True
    return any(is_grid(as_complex(to_complex(read_preview(lazy_dataset(dataset))))) for dataset in candidates)


def read_kspace_in_hdf5(path: Path, picks: Picks) -> KSpace:
    """Return the k-space by fastMRI's layout, unless the file is of another kind or the user names its parts."""
    with open_hdf5(path) as file:
        has_fastmri_marks = is_fastmri(file)
        header = _read_header(file)
    source = load_array_file(path, read_hdf5(path))
    array = source.arrays.get("kspace")
    is_unspecified = not (picks.layout or picks.trajectory) and picks.samples in (None, "", "kspace")
    if array is None or array.dtype.kind != "c" or not is_unspecified:
        return find_kspace(source, picks)
    if has_fastmri_marks and array.ndim > 2:
        return attach_maps_and_noise(_read_fastmri(path.name, array, header), source, picks, {"kspace"})
    kspace = find_kspace(source, picks)
    if array.ndim != 4 or kspace.trajectory is not None or len(kspace.options["shape"]) != 2:
        return kspace
    # Without fastMRI's other arrays, the data had to bear its order out.
    samples = kspace.samples if kspace.stack_shape else kspace.samples[None]
    return replace(kspace, samples=samples, frame_axes=("slice",)) if samples.shape == array.shape else kspace


def is_fastmri(file: Any) -> bool:
    has_fastmri_marks = (
        any(has_entry(file, name) for name in _FASTMRI_DATASETS) or "acquisition" in file.attrs
    )
    return has_fastmri_marks and has_entry(file, "kspace") and getattr(file["kspace"], "ndim", 0) in (3, 4)


def _read_header(file: Any) -> str:
    return attribute_to_text(file["ismrmrd_header"][()]) if has_entry(file, "ismrmrd_header") else ""


def _read_fastmri(name: str, array: np.ndarray, header: str) -> KSpace:
    """Return (slices, [coils,] readout, phase) as k-space, to be cropped to the header's reconstruction space."""
    samples = np.asarray(array if array.ndim == 4 else array[:, None], np.complex64)
    grid = samples.shape[2:]
    kspace = KSpace(samples, None, frame_axes=("slice",), options={"shape": list(grid)})
    if not header.strip():
        return kspace
    try:
        root = ElementTree.fromstring(header.strip("\0 \n"))
        matrix = [int(n) for n in _read_numbers(root, "reconSpace/matrixSize", "xy")]
        field = _read_numbers(root, "reconSpace/fieldOfView_mm", "xy")
        thickness = _read_numbers(root, "reconSpace/fieldOfView_mm", "z")
        if len(matrix) < 2 or min(matrix) < 1:
            raise ValueError("it states no matrix")
    except (ElementTree.ParseError, ValueError, OverflowError) as error:
        raise InputError(f"The ismrmrd_header of {name} is damaged ({error}); copy the file again.") from None
    shape = [min(n, m) for n, m in zip(grid, matrix, strict=True)]
    options = {"shape": shape, "overscan": [n / m for n, m in zip(grid, shape, strict=True)]}
    if len(field) < 2 or not all(0 < length < np.inf for length in field):
        return replace(kspace, options=options)
    return replace(
        kspace,
        options=options,
        # Where the grid is narrower than the matrix, the pixels keep their size.
        field_of_view=tuple(length * n / m for length, n, m in zip(field, shape, matrix, strict=True)),
        unit="mm",
        slice_step=thickness[0] if thickness and 0 < thickness[0] < np.inf else None,
    )


def _read_numbers(root: ElementTree.Element, path: str, letters: str) -> list[float]:
    start = "/".join("{*}" + tag for tag in ("encoding", *path.split("/")))
    return [float(text) for letter in letters if (text := root.findtext(f"{start}/{{*}}{letter}"))]

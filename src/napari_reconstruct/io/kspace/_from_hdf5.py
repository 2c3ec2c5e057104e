"""The k-space of an HDF5 file that is not ISMRMRD's: by fastMRI's layout, or else by a search."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from .._arrays import datasets_in, is_complex, joined_parts, read_hdf5
from .._files import FEWEST_NUMBERS
from .._hdf5 import lazy_dataset, open_hdf5
from .._measurements import KSpace, Picks
from ..infer._kspace_companions import with_companions
from ..infer._kspace_peak import as_complex, glance, has_pairs, is_grid
from ..infer._kspace_search import is_named, kspace_in
from ..infer._kspace_sources import source_of
from ._fastmri import as_slices, header_of, is_fastmri


def holds_kspace(file: Any) -> bool:
    """Tell whether the file has a peaked grid, or complex numbers beside an array named as a trajectory."""
    if is_fastmri(file):
        return True
    datasets = datasets_in(file)
    candidates = [dataset for dataset in datasets.values() if is_complex(dataset.dtype) or has_pairs(dataset)]
    paths = [
        dataset
        for name, dataset in datasets.items()
        if is_named("trajectory", name) and dataset.size >= FEWEST_NUMBERS
    ]
    if any(is_complex(dataset.dtype) and dataset != path for dataset in candidates for path in paths):
        return True
    return any(is_grid(as_complex(joined_parts(glance(lazy_dataset(dataset))))) for dataset in candidates)


def kspace_in_hdf5(path: Path, picks: Picks) -> KSpace:
    with open_hdf5(path) as file:
        is_marked, header = is_fastmri(file), header_of(file)
    source = source_of(path, read_hdf5(path))
    array = source.arrays.get("kspace")
    is_open = not (picks.layout or picks.trajectory) and picks.samples in (None, "", "kspace")
    if array is None or array.dtype.kind != "c" or not is_open:
        return kspace_in(source, picks)
    if is_marked and array.ndim > 2:
        return with_companions(as_slices(path.name, array, header), source, picks, {"kspace"})
    kspace = kspace_in(source, picks)
    if array.ndim != 4 or kspace.trajectory is not None or len(kspace.options["shape"]) != 2:
        return kspace
    # Without fastMRI's other arrays, the data had to bear its order out.
    samples = kspace.samples if kspace.stack_shape else kspace.samples[None]
    return replace(kspace, samples=samples, frame_axes=("slice",)) if samples.shape == array.shape else kspace

"""The arrays that may be k-space, in a file or beside it; and the peak at k = 0, which tells samples from others."""

import math
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ...algorithms.core import InputError, require_memory
from .._arrays import CFL_ENDINGS, HDF5_ENDINGS, read_cfl, read_hdf5, read_matlab, read_npy, read_npz
from .._files import FEWEST_NUMBERS, file_ending

_LEAST_HEIGHT = 5  # an edge in the object gives 10 or more on 16 samples; the strongest coil seldom reaches 4
_MAX_PREVIEW_VALUES = 2**23  # values

Order = Literal["C", "F"]


class KSpacePeak(NamedTuple):
    """A narrow peak along one axis. `height` is its size over the median of what was measured."""

    place: int
    height: float
    is_at_end: bool


def find_peaks(array: np.ndarray, least: float = _LEAST_HEIGHT) -> dict[int, KSpacePeak]:
    """Return the axes along which the samples fall off on both sides of one place, perhaps round the ends."""
    size = np.nan_to_num(np.abs(array), copy=False, posinf=0)
    found = {}
    for axis in (axis for axis, n in enumerate(array.shape) if n >= 4):
        peak = _find_profile_peak(
            _remove_spikes(size.max(axis=tuple(other for other in range(array.ndim) if other != axis)))
        )
        if peak and peak.height >= least:
            found[axis] = peak
    return found


def find_grid_axes(peaks: dict[int, KSpacePeak]) -> list[int]:
    """Return the two or three axes of a grid, or none. A grid is centred along all of them, or along none."""
    highest = sorted(peaks, key=lambda axis: -peaks[axis].height)
    alike = [axis for axis in highest if peaks[axis].is_at_end == peaks[highest[0]].is_at_end]
    return sorted(alike[:3]) if len(alike) > 1 else []


def is_grid(array: np.ndarray) -> bool:
    """Tell whether the array peaks as Cartesian k-space does, and is no image of a spot."""
    if array.dtype.kind != "c" or not (axes := find_grid_axes(find_peaks(array))):
        return False
    top = np.unravel_index(np.nanargmax(np.abs(array)), array.shape)
    plane = np.nan_to_num(array[tuple(slice(None) if i in axes[-2:] else at for i, at in enumerate(top))])
    plane = plane / np.abs(plane).max()
    # A lone pixel has a flat transform, and a wider spot changes little from one pixel to the next.
    likeness = (
        min(abs(np.vdot(plane, np.roll(plane, 1, axis))) for axis in (0, 1)) / np.vdot(plane, plane).real
    )
    return bool(np.abs(np.fft.fft2(plane, norm="ortho")).max() < 1 and likeness < 0.9)


def glance(array: Any) -> np.ndarray:
    """Return a lazy array, or its middle along the first axes if it is large."""
    index: tuple[int, ...] = ()
    while math.prod(array.shape[len(index) :]) > _MAX_PREVIEW_VALUES and len(index) < len(array.shape) - 2:
        index += (array.shape[len(index)] // 2,)
    is_large = math.prod(array.shape[len(index) :]) > _MAX_PREVIEW_VALUES
    return np.zeros(0, array.dtype) if is_large else np.asarray(array[(*index, ...)])


def is_peaked(array: np.ndarray) -> bool:
    """Tell whether the largest size is far above the typical one, as in samples but not in positions or noise."""
    size = np.abs(array[np.isfinite(array)])
    return not size.size or bool(size.max() >= 8 * np.quantile(size, 0.75) and size.any())


def as_complex(array: np.ndarray) -> np.ndarray:
    """Return complex numbers for peaked signed numbers with a last axis of 2, and any other array as it is."""
    if has_pairs(array) and array.size >= 16 and np.nanmin(array) < 0 and is_peaked(array):
        return from_pairs(array)
    return array


def has_pairs(array: Any) -> bool:
    return array.dtype.kind in "if" and len(array.shape) > 1 and array.shape[-1] == 2


def from_pairs(array: np.ndarray) -> np.ndarray:
    return array[..., 0] + np.complex64(1j) * array[..., 1]


def _remove_spikes(profile: np.ndarray) -> np.ndarray:
    """Take out a few narrow tops, if that leaves the highest in the middle: a spark may outshine k = 0."""
    n, rest = len(profile), profile.copy()
    for _ in range(4 * (n >= 16)):
        top = int(rest.argmax())
        if abs(top - n // 2) <= 1:
            return rest
        if min(top, n - top) <= 1 or abs(top - n // 2) <= 4:
            break
        rest[max(top - 2, 0) : top + 3] = 0
    return profile


def _find_profile_peak(profile: np.ndarray) -> KSpacePeak | None:
    n, index, measured = len(profile), int(profile.argmax()), np.flatnonzero(profile)
    if len(measured) < 3:
        return None
    is_at_end = index == 0 or (n >= 16 and index in (1, n - 1))
    offsets = (measured - index + n // 2) % n - n // 2 if is_at_end else measured - index
    sizes, distances = profile[measured] / profile[index], np.abs(offsets)
    # Lines near the centre are often measured more densely, so the typical size is that of the outer half.
    floor = np.median(sizes[distances >= distances.max() / 2])
    is_narrow = np.sum(sizes > 0.9) <= max(5, n / 64) and np.sum(sizes > 0.5) <= max(3, n / 4)
    # A spiral's readout and a train of echoes fall off too, but to one side only.
    sides = [sizes[(side * offsets > 0) & (distances <= max(2, n / 16))] for side in (-1, 1)]
    before, after = (side.max(initial=0) for side in sides)
    if is_at_end:
        is_two_sided = min(before, after) > max(before, after) / 4 or not (before and after)
    else:
        is_two_sided = 0.1 * n <= index <= 0.9 * n and index < n - 1
    return KSpacePeak(index, float(1 / floor), is_at_end) if is_narrow and is_two_sided else None


class ArrayFile(NamedTuple):
    """A file's arrays by their names. They were made in MATLAB's `order` "F" or NumPy's "C"."""

    path: Path
    arrays: dict[str, np.ndarray]
    order: Order

    def named(self, name: str) -> str:
        """Return the full name of the array that has this name, or whose name alone ends so."""
        short = name.strip("/")
        ends = [own for own in self.arrays if own.endswith(("/" + short, "." + short))]
        if short in self.arrays or len(ends) == 1:
            return short if short in self.arrays else ends[0]
        raise InputError(
            f"{self.path.name} has no array {name!r}, and no file is named so; "
            f"choose among {', '.join(self.arrays) or 'none'}."
        )

    def listed(self) -> str:
        return ", ".join(f"{name} {a.shape}" for name, a in list(self.arrays.items())[:8]) or "no arrays"


def source_of(path: Path, arrays: dict[str, Any] | None = None) -> ArrayFile:
    """Return the file's arrays that can be measurements. `arrays` are all of them, if they were read already."""
    arrays = arrays_in(path) if arrays is None else arrays
    arrays = {name: a for name, a in arrays.items() if a.dtype.kind in "iufc" and a.size >= FEWEST_NUMBERS}
    require_memory(24 * sum(a.size for a in arrays.values()), f"Reading {path.name}", "split it into frames")
    numeric = {
        name: np.asarray(array) if "traj" in name.lower() else as_complex(np.asarray(array))
        for name, array in arrays.items()
    }
    return ArrayFile(path, numeric, "F" if file_ending(path) in (".mat", *CFL_ENDINGS) else "C")


def arrays_in(path: Path) -> dict[str, Any]:
    if file_ending(path) == ".npy":
        return {"array": read_npy(path)}
    if file_ending(path) == ".mat":
        return read_matlab(path)
    if file_ending(path) == ".npz":
        return read_npz(path)
    if file_ending(path) in HDF5_ENDINGS:
        return read_hdf5(path)
    if file_ending(path) in CFL_ENDINGS:
        array = read_cfl(path)
        last = max((axis for axis, n in enumerate(array.shape) if n > 1), default=0)
        return {path.stem: array.reshape(array.shape[: last + 1])}
    raise InputError(f"{path.name} is no file of arrays; give a .mat, .npy, .npz, .h5 or .cfl file.")


def find_named_file(text: str | None, source: ArrayFile) -> Path | None:
    """Return the file that a user means, here or beside the source, unless one of its arrays is named so."""
    if not text or text == "none" or text in source.arrays:
        return None
    places = (folder / name for folder in (Path(), source.path.parent) for name in (text, f"{text}.cfl"))
    return next((place for place in places if place.is_file()), None)

"""Loading the arrays that may be k-space, and detecting the peak at k = 0, which tells samples from other arrays.

A complex array, or a real one with a last axis of 2, is Cartesian k-space if it has a narrow peak along two or three
axes. Anything else needs a trajectory.
"""

import math
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ...algorithms.core import InputError, require_memory
from .._arrays import CFL_ENDINGS, HDF5_ENDINGS, read_cfl, read_hdf5, read_matlab, read_npy, read_npz
from .._files import MIN_MEASUREMENT_SIZE, file_ending
from ._constants import MAX_NEIGHBOUR_CORRELATION, MAX_SPIKES, MIN_PEAK_HEIGHT, MIN_PEAK_OVER_QUARTILE

_MAX_PREVIEW_VALUES = 2**23  # values

Order = Literal["C", "F"]


def order_slowest_first(axes: list[int], order: Order) -> list[int]:
    """Return ascending axes from the one that varies slowest in memory to the one that varies fastest."""
    return axes[::-1] if order == "F" else axes


class KSpacePeak(NamedTuple):
    """A narrow peak along one axis. `height` is its magnitude over the median of the outer measured samples."""

    position: int
    height: float
    is_at_end: bool


def find_peaks(array: np.ndarray, min_height: float = MIN_PEAK_HEIGHT) -> dict[int, KSpacePeak]:
    """Return the peak of each axis along which the samples fall off on both sides, perhaps round the ends."""
    magnitude = np.nan_to_num(np.abs(array), copy=False, posinf=0)
    peaks = {}
    for axis, length in enumerate(array.shape):
        if length < 4:
            continue
        profile = magnitude.max(axis=tuple(other for other in range(array.ndim) if other != axis))
        peak = _find_profile_peak(_remove_spikes(profile))
        if peak and peak.height >= min_height:
            peaks[axis] = peak
    return peaks


def find_grid_axes(peaks: dict[int, KSpacePeak]) -> list[int]:
    """Return the two or three axes of a grid, or none. A grid is centered along all of them, or along none."""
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
    correlation = (
        min(abs(np.vdot(plane, np.roll(plane, 1, axis))) for axis in (0, 1)) / np.vdot(plane, plane).real
    )
    return bool(
        np.abs(np.fft.fft2(plane, norm="ortho")).max() < 1 and correlation < MAX_NEIGHBOUR_CORRELATION
    )


def read_preview(array: Any) -> np.ndarray:
    """Return a lazy array, or its middle along the first axes if it is large."""
    index: tuple[int, ...] = ()
    while math.prod(array.shape[len(index) :]) > _MAX_PREVIEW_VALUES and len(index) < len(array.shape) - 2:
        index += (array.shape[len(index)] // 2,)
    is_large = math.prod(array.shape[len(index) :]) > _MAX_PREVIEW_VALUES
    return np.zeros(0, array.dtype) if is_large else np.asarray(array[(*index, ...)])


def is_peaked(array: np.ndarray) -> bool:
    """Tell whether the largest magnitude is far above the typical one, as in samples but not in positions or noise."""
    magnitude = np.abs(array[np.isfinite(array)])
    return not magnitude.size or bool(
        magnitude.max() >= MIN_PEAK_OVER_QUARTILE * np.quantile(magnitude, 0.75) and magnitude.any()
    )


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
    """Zero a few narrow maxima, if that leaves the highest in the middle: an RF spike may exceed the peak at k = 0."""
    n = len(profile)
    rest = profile.copy()
    if n < 16:
        return profile
    for _ in range(MAX_SPIKES):
        top = int(rest.argmax())
        if abs(top - n // 2) <= 1:
            return rest
        if min(top, n - top) <= 1 or abs(top - n // 2) <= 4:
            break
        rest[max(top - 2, 0) : top + 3] = 0
    return profile


def _find_profile_peak(profile: np.ndarray) -> KSpacePeak | None:
    """Return the maximum of a magnitude profile if it is narrow and falls off on both sides. Zeros are unmeasured."""
    n = len(profile)
    index = int(profile.argmax())
    measured = np.flatnonzero(profile)
    if len(measured) < 3:
        return None
    is_at_end = index == 0 or (n >= 16 and index in (1, n - 1))
    offsets = (measured - index + n // 2) % n - n // 2 if is_at_end else measured - index
    magnitudes = profile[measured] / profile[index]
    distances = np.abs(offsets)
    # Lines near the center are often measured more densely, so the typical magnitude is that of the outer half.
    floor = np.median(magnitudes[distances >= distances.max() / 2])
    is_narrow = np.sum(magnitudes > 0.9) <= max(5, n / 64) and np.sum(magnitudes > 0.5) <= max(3, n / 4)
    # A spiral's readout and a train of echoes fall off too, but to one side only.
    sides = [magnitudes[(side * offsets > 0) & (distances <= max(2, n / 16))] for side in (-1, 1)]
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

    def resolve_name(self, name: str) -> str:
        """Return the full name of the array that has this name, or whose name alone ends so."""
        short = name.strip("/")
        ends = [own for own in self.arrays if own.endswith(("/" + short, "." + short))]
        if short in self.arrays or len(ends) == 1:
            return short if short in self.arrays else ends[0]
        raise InputError(
            f"{self.path.name} has no array {name!r}, and no file is named so; "
            f"choose among {', '.join(self.arrays) or 'none'}."
        )

    def describe(self) -> str:
        return ", ".join(f"{name} {a.shape}" for name, a in list(self.arrays.items())[:8]) or "no arrays"


def load_array_file(path: Path, arrays: dict[str, Any] | None = None) -> ArrayFile:
    """Return the file's arrays that can be measurements. `arrays` are all of them, if they were read already."""
    arrays = read_arrays(path) if arrays is None else arrays
    arrays = {
        name: a for name, a in arrays.items() if a.dtype.kind in "iufc" and a.size >= MIN_MEASUREMENT_SIZE
    }
    require_memory(24 * sum(a.size for a in arrays.values()), f"Reading {path.name}", "split it into frames")
    numeric = {
        name: np.asarray(array) if "traj" in name.lower() else as_complex(np.asarray(array))
        for name, array in arrays.items()
    }
    return ArrayFile(path, numeric, "F" if file_ending(path) in (".mat", *CFL_ENDINGS) else "C")


def read_arrays(path: Path) -> dict[str, Any]:
    """Return all arrays of a .npy, .mat, .npz, HDF5 or BART file by their names."""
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
    return next((position for position in places if position.is_file()), None)

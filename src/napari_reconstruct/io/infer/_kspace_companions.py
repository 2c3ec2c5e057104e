"""Finding the sensitivity maps and the noise scan that go with k-space samples.

Maps are recognised by their content, and a noise scan by its name, since noise has no shape to know it by. The user
may name either as an array or a file of its own, or as "none".
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...algorithms.core import InputError, Notes, make_note
from .._arrays import CFL_ENDINGS
from .._files import file_ending, make_ambiguity_error
from .._measurements import KSpace, Picks
from ._constants import MAX_MAP_CURVATURE, MAX_MAP_ROUGHNESS
from ._kspace_sources import (
    ArrayFile,
    Order,
    find_named_file,
    from_pairs,
    has_pairs,
    is_peaked,
    load_array_file,
)

_MAP_NAMES = re.compile(r"sens|map|csm|espirit|^b1")
_BART_MAP_SET_AXIS = 4  # BART's dimension for further sets of maps


def is_noise(name: str, array: np.ndarray) -> bool:
    """Tell whether the array is named as noise, but not as its covariance, and is complex and without a peak."""
    is_named = "noise" in name.lower() and not re.search("cov|corr", name.lower())
    return is_named and (array.dtype.kind == "c" or has_pairs(array)) and not is_peaked(array)


def find_coil_counts(source: ArrayFile, ndim: int, used: set[str]) -> set[int]:
    """Return the numbers of coils for which the file has sensitivity maps, with the coils first or last."""
    counts = set()
    for name, stored in source.arrays.items():
        array = stored.squeeze()
        if name in used or array.dtype.kind != "c" or array.ndim != ndim + 1:
            continue
        for maps in (array, np.moveaxis(array, -1, 0)):
            if min(maps.shape[1:]) >= 8 and _is_sensitivity_maps(maps, ndim):
                counts.add(len(maps))
    return counts


def attach_maps_and_noise(kspace: KSpace, source: ArrayFile, picks: Picks, used: set[str]) -> KSpace:
    """Add the maps and the noise that the user names, or else those among the arrays that are not `used`."""
    if picks.noise != "none":
        kspace = _attach_noise(
            kspace, *_collect_candidates(source, picks.noise, used), is_picked=bool(picks.noise)
        )
    if picks.sensitivities != "none":
        candidates = _collect_candidates(source, picks.sensitivities, used)
        kspace = _attach_maps(kspace, *candidates, is_picked=bool(picks.sensitivities))
    return kspace


def _collect_candidates(
    source: ArrayFile, picked: str | None, used: set[str]
) -> tuple[ArrayFile, dict[str, np.ndarray]]:
    """Return a file and its arrays to consider: the file or array that was `picked`, or else all unused ones."""
    if file := find_named_file(picked, source):
        other = load_array_file(file)
        is_lone = len(other.arrays) == 1
        return other, {file.name if is_lone else name: array for name, array in other.arrays.items()}
    names = [source.resolve_name(picked)] if picked else [name for name in source.arrays if name not in used]
    return source, {name: source.arrays[name] for name in names}


def _attach_noise(
    kspace: KSpace, source: ArrayFile, candidates: dict[str, np.ndarray], is_picked: bool
) -> KSpace:
    """Add the one candidate that is a noise scan of these coils, as (coils, n)."""
    coils = kspace.samples.shape[len(kspace.stack_shape)]
    fitting = {}
    for name, array in candidates.items():
        if (is_picked and len(candidates) == 1) or is_noise(name, array):
            array = from_pairs(array) if has_pairs(array) else array
            if coils == 1:
                array = array.ravel()
            elif source.order == "F":
                array = array.T
            array = np.atleast_2d(array)
            if coils in array.shape and array.size > coils**2:  # a square one is their covariance
                fitting[name] = np.moveaxis(array, array.shape.index(coils), 0).reshape(coils, -1)
    if len(fitting) > 1:
        raise make_ambiguity_error(source.path.name, ", ".join(fitting), "noise")
    if not fitting and is_picked:
        raise InputError(
            f"{_describe_arrays(candidates)} is no noise scan of {coils} coils; "
            "name an array with many samples of each coil."
        )
    for name, noise in fitting.items():
        notes = (*kspace.notes, make_note("noise-scan-chosen", f"Took {name} as a noise scan."))
        kspace = replace(kspace, noise=noise.astype(np.complex64), notes=notes)
    return kspace


def _attach_maps(
    kspace: KSpace, source: ArrayFile, candidates: dict[str, np.ndarray], is_picked: bool
) -> KSpace:
    """Add the one candidate that is sensitivity maps; its name breaks a tie. The maps set the image's matrix."""
    notes = Notes(kspace.notes)
    fitting = _select_maps(kspace, source, candidates, is_picked, notes)
    shape = kspace.options.get("shape")
    ndim = _count_image_axes(kspace)
    names = [name for name in fitting if _MAP_NAMES.search(name.lower())] or list(fitting)
    if len(names) > 1:
        raise InputError(
            f"In {source.path.name}, any of {', '.join(names)} could be the coil maps; "
            "name one as sensitivities, or none."
        )
    if not names and is_picked:
        coils = kspace.samples.shape[len(kspace.stack_shape)]
        matrix = " x ".join(map(str, shape)) if shape else f"{ndim} axes"
        raise InputError(
            f"{_describe_arrays(candidates)} does not fit as the maps of {coils} coils on a matrix of {matrix}; "
            "name the maps of these samples, or give their layout."
        )
    if not names:
        return replace(kspace, notes=tuple(notes))
    maps = np.ascontiguousarray(fitting[names[0]], np.complex64)
    return replace(
        kspace,
        sensitivities=maps,
        options=kspace.options | {"shape": list(maps.shape[-ndim:])},
        notes=(*notes, make_note("coil-maps-chosen", f"Took {names[0]} as coil maps.")),
    )


def _select_maps(
    kspace: KSpace, source: ArrayFile, candidates: dict[str, np.ndarray], is_picked: bool, notes: Notes
) -> dict[str, np.ndarray]:
    """Return the arrays that can be the maps, laid out as such. One that is only named like them gets a note."""
    fitting = {}
    ndim = _count_image_axes(kspace)
    for name, array in candidates.items():
        if (
            file_ending(source.path) in CFL_ENDINGS
            and array.ndim > _BART_MAP_SET_AXIS
            and array.shape[_BART_MAP_SET_AXIS] > 1
        ):
            notes.note(
                "map-sets-left-out",
                f"{name} has {array.shape[_BART_MAP_SET_AXIS]} sets of coil maps; only the first is used.",
            )
            array = array.take(0, _BART_MAP_SET_AXIS)
        best = _choose_map_layout(array, kspace, source.order)
        if best is not None and ((is_picked and len(candidates) == 1) or _is_sensitivity_maps(best, ndim)):
            fitting[name] = best
        elif not is_picked and array.ndim > ndim and _MAP_NAMES.search(name.lower()):
            cause = (
                "does not fit the coils and the matrix" if best is None else "does not look like coil maps"
            )
            notes.note("array-left-out", f"Left out {name}, which {cause}.")
    return fitting


def _choose_map_layout(array: np.ndarray, kspace: KSpace, order: Order) -> np.ndarray | None:
    """Return the array as (frames..., coils, matrix...), or None if no order of its axes fits the samples.

    Of several orders that fit, the one whose maps are smoothest is taken.
    """
    leading = kspace.samples.shape[: len(kspace.stack_shape) + 1]
    shape = kspace.options.get("shape")
    ndim = _count_image_axes(kspace)
    layouts = [
        _crop_maps(maps, kspace)
        for form in ([array, from_pairs(array)] if has_pairs(array) else [array])
        for maps in _enumerate_map_layouts(form.squeeze(), leading, ndim, order)
    ]
    layouts = [maps for maps in layouts if not shape or list(maps.shape[-ndim:]) == list(shape)]
    return min(layouts, key=lambda maps: _measure_roughness(maps, ndim), default=None)


def _count_image_axes(kspace: KSpace) -> int:
    return len(kspace.options["shape"]) if kspace.trajectory is None else int(kspace.trajectory.shape[-1])


def _enumerate_map_layouts(
    array: np.ndarray, leading: tuple[int, ...], ndim: int, order: Order
) -> Iterator[np.ndarray]:
    """Yield the array as (frames..., coils, matrix...) for each run of its axes that may be the matrix."""
    for start in range(array.ndim - ndim + 1):
        matrix = list(range(start, start + ndim))
        before = list(range(start))
        after = list(range(start + ndim, array.ndim))
        rest = before + after[::-1] if order == "F" else before + after
        if min(array.shape[axis] for axis in matrix) < 4 or len(rest) > len(leading):
            continue
        for axes, places in itertools.product(
            itertools.permutations(rest), itertools.combinations(range(len(leading)), len(rest))
        ):
            sizes = [n if place in places else 1 for place, n in enumerate(leading)]
            has_coils = sizes[-1] == leading[-1]
            if has_coils and [array.shape[axis] for axis in axes] == [leading[p] for p in places]:
                sizes = sizes if max(sizes[:-1], default=1) > 1 else sizes[-1:]
                yield array.transpose([*axes, *matrix]).reshape(
                    *sizes, *(array.shape[axis] for axis in matrix)
                )
                break


def _crop_maps(maps: np.ndarray, kspace: KSpace) -> np.ndarray:
    """Return the maps on the image's matrix, if they cover the whole of a wider grid."""
    grid = kspace.samples.shape[len(kspace.stack_shape) + 1 :]
    if kspace.trajectory is not None or maps.shape[-len(grid) :] != grid:
        return maps
    kept = []
    for size, target in zip(grid, kspace.options["shape"], strict=True):
        start = size // 2 - target // 2
        kept.append(slice(start, start + target))
    return maps[(slice(None),) * (maps.ndim - len(grid)) + tuple(kept)]


def _is_sensitivity_maps(maps: np.ndarray, ndim: int) -> bool:
    """Tell maps from coil images, from a mask and from noise.

    The root sum of squares of coil images has the object's edges, a mask is the same for all coils, and noise is rough.
    """
    maps = np.nan_to_num(maps[tuple(n // 2 for n in maps.shape[: -ndim - 1])])
    if len(maps) < 2 or (maps == maps[0]).all():
        return False
    root_sum_of_squares = np.linalg.norm(maps, axis=0)
    for rows in (np.moveaxis(root_sum_of_squares, axis, 0) for axis in range(ndim)):
        is_inside = (rows[:-2] > 0) & (rows[1:-1] > 0) & (rows[2:] > 0)
        curvature = np.diff(rows, 2, axis=0)[is_inside]
        if np.linalg.norm(curvature) >= MAX_MAP_CURVATURE * np.linalg.norm(rows[1:-1][is_inside]):
            return False
    return _measure_roughness(maps, ndim) < MAX_MAP_ROUGHNESS


def _measure_roughness(maps: np.ndarray, ndim: int) -> float:
    """Return the median step between neighbours over their magnitude, along the matrix's roughest axis."""
    maps = maps[tuple(n // 2 for n in maps.shape[: -ndim - 1])]
    steps = []
    for rows in (np.moveaxis(maps, axis, 0) for axis in range(-ndim, 0)):
        sizes = np.abs(rows[1:]) + np.abs(rows[:-1])
        is_inside = sizes > 0
        steps.append(
            np.median(np.abs(rows[1:] - rows[:-1])[is_inside] / sizes[is_inside]) if is_inside.any() else 1
        )
    return float(max(steps))


def _describe_arrays(arrays: dict[str, np.ndarray]) -> str:
    return (
        " or ".join(f"{name} {array.squeeze().shape}" for name, array in list(arrays.items())[:8])
        or "Nothing"
    )

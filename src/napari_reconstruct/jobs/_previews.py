"""Previews: a job's result in a small box of the image, and a sweep of the center of rotation on one slice."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..algorithms import ct
from ..algorithms.core import (
    Box,
    Diagnostic,
    Index,
    InputError,
    Partition,
    Progress,
    Result,
    Tile,
    execute,
    in_stack,
    require_memory,
    stage,
    subprogress,
    with_progress,
)
from ..io import NamedImage, Recipe
from ._ct_jobs import ConeJob
from ._image_job import ImageJob
from ._job import Job, Outcome
from ._scan_job import RowsJob, make_corrected_scan
from ._slicing import plan_slicing
from ._tiled import Tiles
from ._workers import choose_workers

# Limits on the work, which keep a preview interactive.
_MAX_PREVIEW_VALUES = 250_000  # including the halo
_MAX_PREVIEW_SLICES = 96
_MAX_SMOOTHED_VALUES = 2**23  # values
_SMOOTHING_REACH = 8  # smoothing widths; a pixel further away has next to no weight
_HALO = 16  # pixels, within the plane in view
_HALO_ACROSS = 3  # pixels, perpendicular to it

_CENTERS_EACH_SIDE = 10
_SWEEP_OPTIONS = ("shape", "pixel_size", "filter")


class Preview:
    """A live preview. It caches what was estimated on the whole slice while only the options in `free` change."""

    def __init__(self, free: tuple[str, ...]) -> None:
        self._free = free
        self._cache: tuple[Any, Tiles, list[Diagnostic]] | None = None

    def of(self, job: ImageJob, box: Box, source: Any, progress: Progress) -> tuple[Box, Result]:
        """Return the central part of `box` that is quick to compute, and the result there, with all the image's axes.

        `source` is any value that compares unequal once the image or its mask has changed.
        """
        parameters = job.recipe.parameters
        acting = job.slicing.acting
        index = tuple((box[axis].start + box[axis].stop - 1) // 2 for axis in job.stack_axes)
        free = {name: parameters[name] for name in self._free}
        key = source, index, replace(job.recipe, parameters=parameters | dict.fromkeys(free))
        cache = self._cache
        if cache is None or cache[0] != key:
            cache = self._cache = key, *Tiles.resolve_on_whole(job, index, subprogress(progress, 0, 0.3))
        _, resolved, notes = cache
        call = resolved.call

        # Where the view cuts across the slices, each gives a strip, using the estimates from the middle one.
        stack = _crop_to_size(tuple(box[axis] for axis in job.stack_axes), _MAX_PREVIEW_SLICES)
        counts = tuple(part.stop - part.start for part in stack)
        cost_per_pixel = call.channels * math.prod(counts) ** 0.75
        tile = _choose_preview_tile(tuple(box[axis] for axis in acting), call.shape, cost_per_pixel)
        tiles = replace(resolved, whole=job, call=replace(call, parameters=call.parameters | free))

        def solve(offset: Index, report: Progress) -> Result:
            slice_index = tuple(part.start + i for part, i in zip(stack, offset, strict=True))
            return replace(tiles, index=slice_index).solve_tile(tile, report)

        with in_stack(math.prod(call.tiling.counts), is_first=False):  # the whole slice was checked already
            strips = execute(
                Partition.of_stack(counts, "slice"),
                solve,
                subprogress(progress, 0.3, 1),
                choose_workers(None, 1),
            )
            results = [result for _, result in strips]
        stacked = np.reshape([result.image for result in results], counts + results[0].image.shape)
        covered = dict(enumerate(box)) | dict(zip(job.stack_axes, stack, strict=True))
        covered |= zip(acting, tile.inner, strict=True)
        if job.slicing.channel is not None:
            covered[job.slicing.channel] = slice(0, call.channels)
        return tuple(covered.values()), replace(
            results[0], image=job.arrange_axes(stacked), notes=tuple(notes)
        )


def slab_for_view(
    image: NamedImage, recipe: Recipe, index: tuple[int, ...], shown: list[int]
) -> tuple[Box, bool]:
    """Return the box to smooth for a view along the `shown` axes, and whether the view then equals a full run's."""
    slicing = plan_slicing(image, recipe)
    shape = image.data.shape
    parameters = recipe.parameters
    index += (0,) * (len(shape) - len(index))
    whole = [slice(0, n) for n in shape]
    for axis in set(slicing.loops) - set(shown):
        whole[axis] = slice(index[axis], index[axis] + 1)
    is_local = (
        parameters.get("penalty") is not None
        and not parameters.get("n_basis")
        and not parameters.get("robust")
    )
    is_local &= parameters.get("give") in ("fit", "difference") and not parameters.get("radius")
    # The smoothing width, in pixels, is the fourth root of the penalty weight.
    reach = math.ceil(_SMOOTHING_REACH * parameters["penalty"] ** 0.25) + 2 if is_local else _HALO
    slab = list(whole)
    for axis in set(slicing.acting) - set(shown):
        slab[axis] = slice(max(index[axis] - reach, 0), min(index[axis] + reach + 1, shape[axis]))
    box = tuple(whole if not is_local and _count_pixels(whole) <= _MAX_SMOOTHED_VALUES else slab)
    cropped = _crop_to_size(box, _MAX_SMOOTHED_VALUES)
    has_full_depth = all(cropped[axis] == box[axis] for axis in slicing.acting if axis not in shown)
    return cropped, cropped == tuple(whole) or (is_local and has_full_depth)


def _count_pixels(box: Any) -> int:
    return math.prod(part.stop - part.start for part in box)


def _shrink_box(box: Box) -> Box:
    """Return the box with a little taken off both ends of its longest side."""
    sizes = [part.stop - part.start for part in box]
    longest = sizes.index(max(sizes))
    cut = max(1, sizes[longest] // 16)
    return tuple(slice(s.start + cut, s.stop - cut) if axis == longest else s for axis, s in enumerate(box))


def _crop_to_size(box: Box, max_pixels: int) -> Box:
    """Return the central part of the box that has at most `max_pixels`."""
    while _count_pixels(box) > max_pixels:
        box = _shrink_box(box)
    return box


def _choose_preview_tile(box: Box, shape: tuple[int, ...], cost_per_pixel: float) -> Tile:
    """Return the central part of the box, with a halo, that is quick to compute. `shape` is the whole slice's."""
    halo = [_HALO if part.stop - part.start > 1 or len(box) < 3 else _HALO_ACROSS for part in box]
    while True:
        tile = Tile.around(box, halo, shape)
        if (
            cost_per_pixel * _count_pixels(tile.outer) <= _MAX_PREVIEW_VALUES
            or max(part.stop - part.start for part in box) <= 64
        ):
            return tile
        box = _shrink_box(box)


class Sweep(NamedTuple):
    """One image for each of the `centers`, which are values of the option `center`. `outcome` is the middle one's."""

    centers: np.ndarray
    images: np.ndarray
    outcome: Outcome


def sweep_centers(job: Job, center: float | None, step: float, progress: Progress) -> Sweep:
    """Reconstruct one slice by FBP for several centers of rotation, `step` detector pixels apart.

    They lie around `center`, by default the job's own. Of a cone beam, the fan in the plane of the source is used.
    """
    if not isinstance(job, RowsJob | ConeJob):
        raise InputError(
            "A list of rays has no center of rotation to sweep; choose a sinogram or projections."
        )
    if center is not None:
        recipe = replace(job.recipe, preparation=job.recipe.preparation | {"center": center})
        job = replace(job, recipe=recipe, corrected=make_corrected_scan(job.scan, recipe, job.mask))
    job = job.resolve_preparation(subprogress(progress, 0, 0.2))
    scan = job.corrected
    values = job.inputs(job.middle())[0]
    assert scan.options.center is not None
    shifts = step * np.arange(-_CENTERS_EACH_SIDE, _CENTERS_EACH_SIDE + 1)
    options = {name: job.recipe.parameters[name] for name in _SWEEP_OPTIONS if name in job.recipe.parameters}
    options["method"] = "fbp"
    if isinstance(options.get("shape"), list | tuple):
        options["shape"] = options["shape"][-2:]
    middle = scan.center_at(job.volume.plane) if isinstance(job, ConeJob) else scan.axis.center

    def reconstruct(shift: float, report: Progress) -> Result:
        lines = scan.lines_about(middle + shift / scan.raw.binning)
        with in_stack(len(shifts), is_first=False):  # most centers are wrong, so skip the consistency check
            return ct.reconstruct_ct(values, lines, **options, progress=report)

    first = reconstruct(0.0, stage("Sweeping the center", progress, 0.2, 0.25))
    options = first.parameters  # one grid and one filter for all
    require_memory(len(shifts) * first.image.nbytes, "The sweep", "use `binning`")
    images = np.empty((len(shifts), *first.image.shape), first.image.dtype)
    for i, report in with_progress(range(len(shifts)), subprogress(progress, 0.25, 1)):
        images[i] = reconstruct(shifts[i], report).image if shifts[i] else first.image
    resolved = RowsJob(replace(job.recipe, parameters=options), job.scan, job.mask, scan)
    return Sweep(scan.options.center + shifts, images, Outcome(first, resolved, job.recipe))

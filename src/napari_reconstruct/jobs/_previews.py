"""Quick looks: what a job would make of a box of its image, and one slice of a scan about several rotation axes."""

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

_MAX_PREVIEW_VALUES = 250_000  # with the halo
_MAX_PREVIEW_SLICES = 96
_MAX_SMOOTHED_VALUES = 2**23  # values
_SMOOTHING_REACH = 8  # of smoothing, beyond which a pixel has next to no weight
_HALO, _HALO_ACROSS = 16, 3  # within the plane in view, and across it

_CENTERS_EACH_SIDE = 10
_SWEEP_OPTIONS = ("shape", "pixel_size", "filter")


class Preview:
    """Keeps what was measured on the whole slice, for as long as only the options `free` change."""

    def __init__(self, free: tuple[str, ...]) -> None:
        self._free = free
        self._kept: tuple[Any, Tiles, list[Diagnostic]] | None = None

    def of(self, job: ImageJob, box: Box, source: Any, progress: Progress) -> tuple[Box, Result]:
        """Return as much of the box's middle as is quickly done, and the result there. Both have all the image's axes.

        `source` is anything that compares unequal once the image or its mask is another.
        """
        parameters, acting = job.recipe.parameters, job.slicing.acting
        index = tuple((box[axis].start + box[axis].stop - 1) // 2 for axis in job.stack_axes)
        free = {name: parameters[name] for name in self._free}
        key = source, index, replace(job.recipe, parameters=parameters | dict.fromkeys(free))
        if (kept := self._kept) is None or kept[0] != key:
            kept = self._kept = key, *Tiles.resolve_on_whole(job, index, subprogress(progress, 0, 0.3))
        call = kept[1].call
        # Where the view cuts across the slices, each gives a strip, with what was measured in the middle one.
        stack = _crop_to_size(tuple(box[axis] for axis in job.stack_axes), _MAX_PREVIEW_SLICES)
        counts = tuple(part.stop - part.start for part in stack)
        weight = call.channels * math.prod(counts) ** 0.75
        tile = _choose_preview_tile(tuple(box[axis] for axis in acting), call.shape, weight)
        tiles = replace(kept[1], whole=job, call=replace(call, parameters=call.parameters | free))

        def solve(place: Index, report: Progress) -> Result:
            return replace(
                tiles, index=tuple(part.start + i for part, i in zip(stack, place, strict=True))
            ).solve_tile(tile, report)

        with in_stack(math.prod(call.tiling.counts), is_first=False):  # the survey has judged the whole
            strips = execute(
                Partition.of_stack(counts, "slice"),
                solve,
                subprogress(progress, 0.3, 1),
                choose_workers(None, 1),
            )
            results = [result for _, result in strips]
        image = job.arrange_axes(
            np.reshape([result.image for result in results], counts + results[0].image.shape)
        )
        done = dict(enumerate(box)) | dict(zip(job.stack_axes, stack, strict=True))
        done |= zip(acting, tile.inner, strict=True)
        if job.slicing.channel is not None:
            done[job.slicing.channel] = slice(0, call.channels)
        return tuple(done.values()), replace(results[0], image=image, notes=tuple(kept[2]))


def slab_for_view(
    image: NamedImage, recipe: Recipe, index: tuple[int, ...], shown: list[int]
) -> tuple[Box, bool]:
    """Return what to smooth for a view along the `shown` axes, and whether the view is then that of a whole run."""
    slicing, shape, parameters = plan_slicing(image, recipe), image.data.shape, recipe.parameters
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
    reach = math.ceil(_SMOOTHING_REACH * parameters["penalty"] ** 0.25) + 2 if is_local else _HALO
    slab = list(whole)
    for axis in set(slicing.acting) - set(shown):
        slab[axis] = slice(max(index[axis] - reach, 0), min(index[axis] + reach + 1, shape[axis]))
    box = tuple(whole if not is_local and _count_pixels(whole) <= _MAX_SMOOTHED_VALUES else slab)
    taken = _crop_to_size(box, _MAX_SMOOTHED_VALUES)
    return taken, taken == tuple(whole) or (
        is_local and all(taken[a] == box[a] for a in slicing.acting if a not in shown)
    )


def _count_pixels(box: Any) -> int:
    return math.prod(part.stop - part.start for part in box)


def _shrink_box(box: Box) -> Box:
    """Return the box with a little taken off both ends of its longest side."""
    sizes = [part.stop - part.start for part in box]
    longest = sizes.index(max(sizes))
    cut = max(1, sizes[longest] // 16)
    return tuple(slice(s.start + cut, s.stop - cut) if axis == longest else s for axis, s in enumerate(box))


def _crop_to_size(box: Box, most: int) -> Box:
    while _count_pixels(box) > most:
        box = _shrink_box(box)
    return box


def _choose_preview_tile(box: Box, shape: tuple[int, ...], weight: float) -> Tile:
    halo = [_HALO if part.stop - part.start > 1 or len(box) < 3 else _HALO_ACROSS for part in box]
    while True:
        tile = Tile.around(box, halo, shape)
        if (
            weight * _count_pixels(tile.outer) <= _MAX_PREVIEW_VALUES
            or max(part.stop - part.start for part in box) <= 64
        ):
            return tile
        box = _shrink_box(box)


class Sweep(NamedTuple):
    """`outcome` is that of the middle one of the `centers`, which count as the option `center` does."""

    centers: np.ndarray
    images: np.ndarray
    outcome: Outcome


def sweep_centers(job: Job, center: float | None, step: float, progress: Progress) -> Sweep:
    """Reconstruct by FBP about a center, by default the job's own, and others that are `step` cells apart.

    Of a cone beam it is the fan in the plane of the source.
    """
    if not isinstance(job, RowsJob | ConeJob):
        raise InputError(
            "A list of rays has no detector, and so no center; choose a sinogram or projections."
        )
    if center is not None:
        recipe = replace(job.recipe, preparation=job.recipe.preparation | {"center": center})
        job = replace(job, recipe=recipe, corrected=make_corrected_scan(job.scan, recipe, job.mask))
    job = job.resolve_preparation(subprogress(progress, 0, 0.2))
    scan, values = job.corrected, job.inputs(job.middle())[0]
    assert scan.options.center is not None
    shifts = step * np.arange(-_CENTERS_EACH_SIDE, _CENTERS_EACH_SIDE + 1)
    options = {name: job.recipe.parameters[name] for name in _SWEEP_OPTIONS if name in job.recipe.parameters}
    options["method"] = "fbp"
    if isinstance(options.get("shape"), list | tuple):
        options["shape"] = options["shape"][-2:]
    middle = scan.center_at(job.volume.plane) if isinstance(job, ConeJob) else scan.axis.center

    def about(shift: float, report: Progress) -> Result:
        lines = scan.lines_about(middle + shift / scan.raw.binning)
        with in_stack(len(shifts), is_first=False):  # most are wrong, and need no verdict
            return ct.reconstruct_ct(values, lines, **options, progress=report)

    first = about(0.0, stage("Sweeping the center", progress, 0.2, 0.25))
    options = first.parameters  # one grid and one filter for all
    require_memory(len(shifts) * first.image.nbytes, "The sweep", "use `binning`")
    images = np.empty((len(shifts), *first.image.shape), first.image.dtype)
    for i, report in with_progress(range(len(shifts)), subprogress(progress, 0.25, 1)):
        images[i] = about(shifts[i], report).image if shifts[i] else first.image
    settled = RowsJob(replace(job.recipe, parameters=options), job.scan, job.mask, scan)
    return Sweep(scan.options.center + shifts, images, Outcome(first, settled, job.recipe))

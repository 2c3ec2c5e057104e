"""One slice of a scan about several rotation axes, to choose among by eye."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..algorithms import ct
from ..algorithms.core import (
    InputError,
    Progress,
    Result,
    each,
    in_stack,
    require_memory,
    span,
    stage,
)
from ._cone_job import ConeJob
from ._job import Job, Outcome
from ._scan_job import RowsJob, examined_later

_EACH_SIDE = 10
_KEPT = ("shape", "pixel_size", "filter")


class Sweep(NamedTuple):
    """`outcome` is that of the middle one of the `centers`, which count as the option `center` does."""

    centers: np.ndarray
    images: np.ndarray
    outcome: Outcome


def center_sweep(job: Job, center: float | None, step: float, progress: Progress) -> Sweep:
    """Reconstruct by FBP about a center, by default the job's own, and others that are `step` cells apart.

    Of a cone beam it is the fan in the plane of the source.
    """
    if not isinstance(job, RowsJob | ConeJob):
        raise InputError(
            "A list of rays has no detector, and so no center; choose a sinogram or projections."
        )
    if center is not None:
        recipe = replace(job.recipe, preparation=job.recipe.preparation | {"center": center})
        job = replace(job, recipe=recipe, corrected=examined_later(job.scan, recipe, job.mask))
    job = job.prepared(span(progress, 0, 0.2))
    scan, values = job.corrected, job.inputs(job.middle())[0]
    assert scan.options.center is not None
    shifts = step * np.arange(-_EACH_SIDE, _EACH_SIDE + 1)
    options = {name: job.recipe.parameters[name] for name in _KEPT if name in job.recipe.parameters}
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
    for i, report in each(range(len(shifts)), span(progress, 0.25, 1)):
        images[i] = about(shifts[i], report).image if shifts[i] else first.image
    settled = RowsJob(replace(job.recipe, parameters=options), job.scan, job.mask, scan)
    return Sweep(scan.options.center + shifts, images, Outcome(first, settled, job.recipe))

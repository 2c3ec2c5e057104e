"""Running a job."""

from dataclasses import replace

import numpy as np

from ..algorithms.core._progress import Progress, span
from ._job import Job, Outcome


def run(job: Job, progress: Progress | None = None) -> Outcome:
    """Solve every item with one choice of the automatic parameters, and stack the results."""
    indices = list(np.ndindex(job.stack_shape))
    job, first = job.settle(span(progress, 0, 1 / len(indices)))
    if not job.stack_shape:
        return Outcome(first, job.recipe)
    image = np.empty(job.stack_shape + first.image.shape, first.image.dtype)
    for done, index in enumerate(indices):
        image[index] = job.solve(index, span(progress, done / len(indices), (done + 1) / len(indices))).image
    return Outcome(replace(first, image=image, maps={}), job.recipe)

"""Ranking the methods on one item of a job."""

from dataclasses import replace
from typing import Any

from ..algorithms._ranking import rank_ct, rank_inpainting, rank_mri
from ..algorithms.core._progress import Progress
from ._job import Outcome

# Each operation's ranking, and the options that all its methods share.
_RANKINGS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "reconstruct_ct": (rank_ct, ("shape", "pixel_size")),
    "reconstruct_mri": (rank_mri, ("shape", "units")),
    "inpaint": (rank_inpainting, ("channel_axis", "spacing")),
}


def ranked(job: Any, progress: Progress | None = None) -> list[Outcome]:
    """Return the middle item by each method that fits it, the best first."""
    rank, shared = _RANKINGS[job.recipe.operation]
    job = job.prepared()
    options = {name: job.recipe.parameters[name] for name in shared if name in job.recipe.parameters}
    results = rank(*job.inputs(job.middle()), progress, **options)
    return [
        Outcome(result, replace(job, recipe=replace(job.recipe, parameters=result.parameters)), job.recipe)
        for result in results
    ]

"""Ranking the methods on one item of a job."""

from dataclasses import replace
from typing import Any

from ..algorithms.core import Progress
from ._job import Outcome
from ._operations import OPERATIONS


def ranked(job: Any, progress: Progress | None = None) -> list[Outcome]:
    """Return the middle item by each method that fits it, the best first."""
    operation, job = OPERATIONS[job.recipe.operation], job.prepared()
    assert operation.rank is not None
    options = {
        name: job.recipe.parameters[name] for name in operation.ranked_with if name in job.recipe.parameters
    }
    results = operation.rank(*job.inputs(job.middle()), progress, **options)
    return [
        Outcome(result, replace(job, recipe=replace(job.recipe, parameters=result.parameters)), job.recipe)
        for result in results
    ]

"""A recipe as one step in the history of a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..algorithms.core import Diagnostic, plain, reword
from ..io import Recipe

_CORRECTIONS = {"difference": "remove background", "corrected": "correct bias field", "ratio": "flat-field"}


def begin_step(recipe: Recipe, earlier: Recipe | None, mask: Any = None) -> Recipe:
    """Return the recipe as the step after `earlier`, which made its input. Call it before any option is filled in."""
    given = recipe.given or plain({"parameters": recipe.parameters, "preparation": recipe.preparation})
    step = replace(recipe, history=earlier.steps if earlier else (), warnings=(), given=given)
    return with_needs(step, mask=mask)


def with_needs(recipe: Recipe, **inputs: Any) -> Recipe:
    """Return the recipe with a note of those further inputs that are not None."""
    used: list[Any] = [name for name, value in inputs.items() if value is not None]
    return replace(recipe, needs=tuple(dict.fromkeys([*recipe.needs, *used])))


def without_record(recipe: Recipe) -> Recipe:
    """Return the options of a stored step alone, for a new run that keeps its own record."""
    return replace(recipe, history=(), warnings=(), needs=(), given=None)


def step_name(step: Recipe) -> str:
    """Return what a step did. The corrections are outputs of `smooth`, which few would know them by."""
    return _CORRECTIONS.get(step.parameters.get("give", ""), step.operation)


def warnings_in(steps: Sequence[Recipe]) -> list[Diagnostic]:
    """Return the warnings of these steps, each with its step. They hold for every later result too."""
    return [
        reword(warning, f"From step {number} ({step_name(step)}): {warning}")
        for number, step in enumerate(steps, 1)
        for warning in step.warnings
    ]

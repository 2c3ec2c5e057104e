"""The operations that have recipes, and a recipe in words: as a report, a Python call or a command."""

import shlex
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .. import algorithms
from ..algorithms.core._errors import InputError
from ..algorithms.core._options import Keyword, keywords_of
from ..io import UNNAMED, Recipe
from ._job import Outcome


class Operation(NamedTuple):
    """A public function, its command, the names of its inputs, and the public function that prepares them."""

    name: str
    command: str
    inputs: str
    prepared_by: str | None = None

    @property
    def function(self) -> Callable[..., Any]:
        return getattr(algorithms, self.name)

    @property
    def keywords(self) -> dict[str, Keyword]:
        return keywords_of(self.function)

    @property
    def preparation_keywords(self) -> dict[str, Keyword]:
        """The preparation's options, without those that it shares with the function."""
        keywords = keywords_of(getattr(algorithms, self.prepared_by)) if self.prepared_by else {}
        return {name: keyword for name, keyword in keywords.items() if name not in self.keywords}

    def check(self, recipe: Recipe) -> Recipe:
        """Return a recipe from a file, if it is one for this operation."""
        if recipe.operation != self.name:
            raise InputError(
                f"The recipe is for {recipe.operation}, not {self.name}; use it with that operation."
            )
        for values, keywords in (
            (recipe.parameters, self.keywords),
            (recipe.preparation, self.preparation_keywords),
        ):
            for name, value in values.items():
                if name not in keywords:
                    raise InputError(
                        f"The recipe has an option {name!r} that this release lacks; upgrade napari-reconstruct."
                    )
                keywords[name].check(value)
        if not all(
            isinstance(value, bool if name == "endpoint" else str) for name, value in recipe.reading.items()
        ):
            raise InputError("The recipe's entry 'reading' is damaged; save the recipe again.")
        return recipe


OPERATIONS = {
    operation.name: operation
    for operation in (
        Operation("reconstruct_ct", "ct", "values, lines", "prepare_scan"),
        Operation("reconstruct_mri", "mri", "samples, trajectory, weights=weights"),
        Operation("inpaint", "inpaint", "image, mask", "find_mask"),
        Operation("smooth", "smooth", "image, mask=mask"),
        Operation("resample", "resample", "image"),
        Operation("grid_points", "grid", "points, values"),
    )
}


def _stated(keywords: dict[str, Keyword], values: dict[str, Any]) -> Iterator[tuple[Keyword, Any]]:
    """Yield the options that apply and differ from their defaults."""
    for name, keyword in keywords.items():
        if values.get(name, keyword.default) != keyword.default and keyword.applies(values):
            yield keyword, values[name]


def _all_stated(recipe: Recipe) -> list[tuple[Keyword, Any]]:
    operation = OPERATIONS[recipe.operation]
    return [
        *_stated(operation.keywords, recipe.parameters),
        *_stated(operation.preparation_keywords, recipe.preparation),
    ]


def as_python(recipe: Recipe) -> str:
    """Return code that gives the image again from arrays with the documented names."""
    operation = OPERATIONS[recipe.operation]

    def arguments(keywords: dict[str, Keyword], values: dict[str, Any]) -> str:
        return "".join(f", {keyword.name}={value!r}" for keyword, value in _stated(keywords, values))

    names, lines = [operation.name], []
    if preparation := arguments(operation.preparation_keywords, recipe.preparation):
        names.append(str(operation.prepared_by))
        lines.append(
            f"mask = find_mask(image, mask{preparation}, channel_axis={recipe.parameters.get('channel_axis')})"
            if operation.name == "inpaint"
            else f"values, lines, _, _ = prepare_scan(sinogram, angles, flat=flat, dark=dark, mask=mask{preparation})"
        )
    lines.append(
        f"result = {operation.name}({operation.inputs}{arguments(operation.keywords, recipe.parameters)})"
    )
    each = ["# For each slice of the stack:"] if recipe.stack_axes else []
    return "\n".join(
        [f"from napari_reconstruct.algorithms import {', '.join(sorted(names))}", "", *each, *lines]
    )


def as_command(recipe: Recipe) -> str:
    """Return the command that gives the image again, with INPUT and OUTPUT.tif to fill in."""
    operation = OPERATIONS[recipe.operation]
    words = [
        "napari-reconstruct",
        operation.command,
        "INPUT",
        *["MASK"] * (operation.name == "inpaint"),
        "-o",
        "OUTPUT.tif",
    ]
    flags = {
        keyword.name: value if keyword.kind is bool else keyword.format(value)
        for keyword, value in _all_stated(recipe)
    }
    for name, value in (recipe.reading | flags | _slicing_flags(recipe)).items():
        flag = name.replace("_", "-")
        words += (
            [f"--{flag}" if value else f"--no-{flag}"] if isinstance(value, bool) else [f"--{flag}", value]
        )
    return shlex.join(words)


def _slicing_flags(recipe: Recipe) -> dict[str, str]:
    if recipe.along.strip(UNNAMED) or (recipe.along and "layout" in recipe.reading):
        return {"along": recipe.along.upper()}
    return {"stack_axes": str(recipe.stack_axes)} if recipe.stack_axes else {}


def in_words(recipe: Recipe, besides: Recipe | None = None) -> str:
    """Return the options that matter, or those of them that `besides` left open."""
    given = {} if besides is None else {**besides.parameters, **besides.preparation}
    return ", ".join(
        f"{keyword.name} {keyword.format(value, digits=4)}"
        for keyword, value in _all_stated(recipe)
        if given.get(keyword.name) in (None, "auto") and (besides is None or value not in (False, 0))
    )


def report(outcome: Outcome) -> list[str]:
    """Return what the user should read after a run: the values chosen, the scores, and the notes."""
    scores = outcome.result.scores
    # Errors of rays and k-space are shares of the signal; the others are in the image's unit.
    style = ".2%" if outcome.asked.operation.startswith("reconstruct") else ".4g"
    names = {"held_back_error": "held-back error", "residual": "residual"}
    measured = "".join(f", {label} {scores[name]:{style}}" for name, label in names.items() if name in scores)
    chosen = in_words(outcome.recipe, besides=outcome.asked)
    return [
        f"Done in {scores['seconds']:.2f} s{measured}.",
        *([f"Values chosen: {chosen}."] if chosen else []),
        *outcome.result.notes,
    ]

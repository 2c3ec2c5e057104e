"""The table of operations that have recipes. Other code reads an operation's traits here, not from its name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

from .. import algorithms
from ..algorithms.core import (
    Diagnostic,
    InputError,
    Keyword,
    Result,
    TiledOperation,
    keywords_of,
    reword,
    to_json_types,
)
from ..algorithms.ct import rank_ct
from ..algorithms.denoising import NOISE_OPTIONS, TiledDenoising
from ..algorithms.inpainting import TiledInpainting, rank_inpainting
from ..algorithms.mri import rank_mri
from ..io import Recipe

_CORRECTION_NAMES = {
    "difference": "remove background",
    "corrected": "correct bias field",
    "ratio": "flat-field",
}

Parameters = Mapping[str, Any]

_SMOOTH_LABELS = {
    "fit": "smoothed",
    "difference": "without background",
    "corrected": "bias corrected",
    "ratio": "flat-fielded",
}
_FAST_METHOD = {
    "method": "auto",
    "effort": "fast",
    "regularization": None,
    "iterations": None,
    "uncertainty": False,
}


def begin_step(recipe: Recipe, earlier: Recipe | None, mask: Any = None) -> Recipe:
    """Return the recipe as the step after `earlier`, which made its input. Call it before any option is filled in."""
    given = recipe.given or to_json_types(
        {"parameters": recipe.parameters, "preparation": recipe.preparation}
    )
    step = replace(recipe, history=earlier.steps if earlier else (), warnings=(), given=given)
    return with_required_inputs(step, mask=mask)


def with_required_inputs(recipe: Recipe, **inputs: Any) -> Recipe:
    """Return the recipe with those extra inputs that are not None added to its `needs`."""
    used: list[Any] = [name for name, value in inputs.items() if value is not None]
    return replace(recipe, needs=tuple(dict.fromkeys([*recipe.needs, *used])))


def strip_history(recipe: Recipe) -> Recipe:
    """Return the options of a stored step alone, for a new run that keeps its own record."""
    return replace(recipe, history=(), warnings=(), needs=(), given=None)


def step_name(step: Recipe) -> str:
    """Return a step's name for the user. Background and bias-field corrections get their own, not `smooth`."""
    return _CORRECTION_NAMES.get(step.parameters.get("give", ""), step.operation)


def warnings_in(steps: Sequence[Recipe]) -> list[Diagnostic]:
    """Return the warnings of these steps, each with its step. They hold for every later result too."""
    return [
        reword(warning, f"From step {number} ({step_name(step)}): {warning}")
        for number, step in enumerate(steps, 1)
        for warning in step.warnings
    ]


class Operation(NamedTuple):
    """A public function, and all that jobs, commands and widgets need to know about it.

    Attributes
    ----------
    inputs : str
        Its inputs in a Python call.
    label : callable
        From a result's parameters to the word that names its layer.
    prepared_by, preparation_call : str
        The public function that prepares its inputs; and its call, with a field for that function's `options`
        and for each parameter.
    rank, rank_options
        The function that ranks its methods, and the options that all methods take.
    keeps_scale : callable
        Whether a result with these parameters is on the scale of the input image.
    fills_holes : bool
        Whether it fills in the masked pixels, and does not just ignore them.
    has_relative_errors : bool
        Whether its errors are fractions of the signal, and not in the image's unit.
    tiled : type, optional
        The class that applies it to a large image tile by tile.
    borrows : bool
        Whether it gains from neighbouring planes and frames, so that it acts along time and keeps a volume whole.
    per_slice_options : callable
        From the given options to the names of those that each slice of a stack estimates for itself.
    fast : mapping
        The options that give an image soonest.
    reconstructs : bool
        Whether its input is measurements, and not an image.
    carried : tuple of str
        Options that default to None, yet express the user's intent and are not estimated from the input.
    """

    name: str
    command: str
    inputs: str
    label: Callable[[Parameters], str] = lambda parameters: parameters["method"]
    prepared_by: str | None = None
    preparation_call: str = ""
    rank: Callable[..., list[Result]] | None = None
    rank_options: tuple[str, ...] = ()
    keeps_scale: Callable[[Parameters], bool] = lambda _: True
    fills_holes: bool = False
    has_relative_errors: bool = False
    tiled: type[TiledOperation] | None = None
    borrows: bool = False
    per_slice_options: Callable[[Parameters], tuple[str, ...]] = lambda _: ()
    fast: Parameters = MappingProxyType({})
    reconstructs: bool = False
    carried: tuple[str, ...] = ()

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
        """Return the options of a stored recipe's last step, if that is one of this operation."""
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
        return strip_history(recipe)

    def with_fast_options(self, recipe: Recipe) -> Recipe:
        """Return the recipe with the options that give an image soonest."""
        return replace(recipe, parameters=recipe.parameters | dict(self.fast))


def _list_per_slice_smoothing_options(given: Parameters) -> tuple[str, ...]:
    """Return the options of `smooth` that each slice resolves for itself.

    A slice without objects gets a plain background fit, whose options would dim the objects of the next slice.
    """
    is_plain = given.get("n_basis") is not None or given.get("penalty") is not None
    if given.get("give") == "difference" and not is_plain:
        return ("radius", "n_basis", "penalty", "robust")
    return ("radius",)


OPERATIONS = {
    operation.name: operation
    for operation in (
        Operation(
            "reconstruct_ct",
            "ct",
            "values, lines",
            prepared_by="prepare_scan",
            preparation_call="values, lines, _, _ = "
            "prepare_scan(sinogram, angles, flat=flat, dark=dark, mask=mask{options})",
            rank=rank_ct,
            rank_options=("shape", "pixel_size"),
            fast=_FAST_METHOD,
            reconstructs=True,
            has_relative_errors=True,
        ),
        Operation(
            "reconstruct_mri",
            "mri",
            "samples, trajectory, weights=weights",
            rank=rank_mri,
            rank_options=("shape", "units", "fov", "overscan", "delay"),
            fast=_FAST_METHOD | {"series": "apart", "kspace": False},
            reconstructs=True,
            has_relative_errors=True,
        ),
        Operation(
            "inpaint",
            "inpaint",
            "image, mask",
            prepared_by="find_mask",
            preparation_call="mask = find_mask(image, mask{options}, channel_axis={channel_axis})",
            rank=rank_inpainting,
            rank_options=("channel_axis", "spacing"),
            fills_holes=True,
            tiled=TiledInpainting,
            fast={"method": "steered", "uncertainty": False},
            carried=("missing_value", "window"),
        ),
        Operation(
            "denoise",
            "denoise",
            "image, mask=mask",
            label=lambda _: "denoised",
            tiled=TiledDenoising,
            borrows=True,
            per_slice_options=lambda _: NOISE_OPTIONS,
        ),
        Operation(
            "smooth",
            "smooth",
            "image, mask=mask",
            label=lambda parameters: _SMOOTH_LABELS[parameters["give"]],
            keeps_scale=lambda parameters: parameters["give"] in ("fit", "corrected"),
            per_slice_options=_list_per_slice_smoothing_options,
        ),
        Operation(
            "resample", "resample", "image", label=lambda _: "resampled", carried=("factor", "voxel_size")
        ),
        Operation("grid_points", "grid", "points, values", label=lambda _: "gridded", reconstructs=True),
    )
}

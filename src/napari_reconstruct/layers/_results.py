"""Results as new layers, and the record of which files and layers they were made from."""

import weakref
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ..algorithms.core import InputError
from ..io import RECORD_KEY, Recipe, header_of
from ..jobs import Inputs, Origin, Outcome
from ._display import estimate_contrast, lazily
from ._measurements import TRUTH, LayerData
from ._pictures import HEADER, Picture
from ._placement import PLACE, TILT, Placement
from ._visibility import show_alone

ORIGIN = "napari_reconstruct_origin"

# Not in the layers' metadata, which napari copies and writers see.
_inputs_by_result: "weakref.WeakKeyDictionary[Any, tuple[Inputs, Any]]" = weakref.WeakKeyDictionary()

COMPLEX = "complex_image"
TEMPORARY = "napari_reconstruct_temporary"  # marks previews and Compare's views, which are never inputs
MAP = "napari_reconstruct_map"  # marks an auxiliary map of a result; the value is its name, such as "uncertainty"

_MAX_RAYS_DRAWN = 500
_TRANSLUCENT_BLENDINGS = ("additive", "minimum", "multiplicative")


def origin_of(layer: Any) -> Origin | None:
    if layer is None:
        return None
    return layer.metadata.get(ORIGIN) or (Origin(Path(layer.source.path), {}) if layer.source.path else None)


def inputs_from(layer: Any, given: Any, mask_layer: Any = None) -> Inputs:
    """Return the record of a run on `given`, which was read from the layer. The run adds its mask."""
    return Inputs(layer.name, type(given), given, origin_of(layer), None, origin_of(mask_layer))


def remember_inputs(viewer: Any, result: Any, inputs: Inputs, source: Any) -> None:
    """Record a result's inputs. Their data are released with the `source` layer, so deleting it frees the memory."""
    inputs.given = None if source is None else inputs.given
    _inputs_by_result[result] = inputs, source and source.unique_id
    viewer.layers.events.removed.connect(_release_inputs)


def _release_inputs(event: Any) -> None:
    for inputs, source in list(_inputs_by_result.values()):
        if source == event.value.unique_id:
            inputs.given = None


def results_of(viewer: Any, source: Any) -> list[Any]:
    return [
        layer for layer in viewer.layers if _inputs_by_result.get(layer, (None, None))[1] == source.unique_id
    ]


def inputs_of(result: Any) -> Inputs | None:
    return _inputs_by_result.get(result, (None,))[0]


def add_layer(viewer: Any, layer: LayerData, alone: bool = False) -> Any:
    """Add a layer. With `alone`, for one in other coordinates than the rest, hide those and fit the camera to it."""
    data, keywords, kind = layer
    added = getattr(viewer, f"add_{kind}")(data, **keywords)
    if alone:
        show_alone(viewer, added)
    return added


def match_blending(viewer: Any, layer: Any) -> dict[str, Any]:
    """Return the display keywords with which a result replaces the layer. A channel must stay translucent."""
    if not isinstance(layer, Image):
        return {}
    look = {"rendering": layer.rendering}
    blendings = [
        other.blending
        for other in (layer, *viewer.layers)
        if isinstance(other, Image)
        and other.blending in _TRANSLUCENT_BLENDINGS
        and other.data.shape == layer.data.shape
    ]
    # napari draws the first of a file's channels opaque, and the others on top of it.
    return look | ({"blending": blendings[0]} if blendings else {})


def result_layer(
    outcome: Outcome,
    source: str,
    placement: Placement,
    *,
    like: Picture | None = None,
    truth: Picture | None = None,
) -> LayerData:
    """Return the layer of a result, named after its source and method. It looks `like` its input, if given."""
    data = outcome.result.image
    recipe = outcome.recipe
    operation = outcome.job.operation
    record = recipe.to_record() | {
        "scores": outcome.result.scores,
        "notes": list(map(str, outcome.result.notes)),
    }
    metadata: dict[str, Any] = {RECORD_KEY: record, HEADER: header_of(outcome.output)}
    if truth:
        metadata[TRUTH] = truth
    if data.dtype.kind == "c":
        metadata[COMPLEX] = data
        data = lazily(np.abs, data)
    keywords = {
        "name": f"{source} {operation.label(recipe.parameters)}",
        **placement.keywords(metadata),
    }
    if recipe.parameters.get("labels") and like is not None and not like.look:
        return data, keywords, "labels"
    look = {} if like is None else like.look
    if "contrast_limits" not in look or not operation.keeps_scale(recipe.parameters):
        look = {name: value for name, value in look.items() if name not in ("contrast_limits", "gamma")}
        look |= estimate_contrast(data)
    if recipe.parameters.get("give") == "difference" and "contrast_limits" in look:
        look = look | {
            "contrast_limits": _anchor_at_zero(look["contrast_limits"], recipe.parameters["objects"])
        }
    return data, keywords | look | {"rgb": like is not None and like.rgb}, "image"


def _anchor_at_zero(limits: tuple[float, float], objects: str) -> tuple[float, float]:
    """Return a contrast in which a background that was removed is black, or white beneath dark objects."""
    low, high = limits
    if objects == "bright" and high > 0:
        return 0.0, high
    return (low, 0.0) if objects == "dark" and low < 0 else limits


def background_layer(data: Any, keywords: dict[str, Any], source: str, give: str) -> LayerData:
    """Return the background or bias field that `smooth` subtracted or divided by, averaged over colours."""
    name = "background" if give == "difference" else "bias field"
    return map_layer(
        name, data.mean(axis=-1) if keywords["rgb"] else data, keywords | {"name": source}, "viridis"
    )


def reconstruction_layer(outcome: Outcome, source: str, truth: Picture | None) -> tuple[LayerData, Placement]:
    """Return the layer of a CT or MRI result and its placement, aligned with the ground truth if there is one."""
    shape = outcome.result.image.shape
    placement = Placement.at(outcome.output)
    if truth is not None and len(shape) == len(truth.shape):
        step = outcome.result.parameters.get("pixel_size", 1.0)
        first = (np.array(truth.shape) - 1 - step * (np.array(shape) - 1)) / 2
        if len(shape) == 3 and outcome.result.parameters.get("slices"):
            first[0] = (truth.shape[0] - 1) / 2 + outcome.output.axes[0].origin
        placement = truth.placement.regrid([step] * len(shape), first)
    elif truth is not None and len(shape) == 2 < len(truth.shape):  # one slice of a volume
        step = outcome.result.parameters.get("pixel_size", 1.0)
        first = (np.array(truth.shape[-2:]) - 1 - step * (np.array(shape) - 1)) / 2
        placement = truth.placement.last(2).regrid([step] * 2, first)
        truth = None
    return result_layer(outcome, source, placement, truth=truth), placement


def map_layer(name: str, data: Any, keywords: dict[str, Any], colormap: str = "inferno") -> LayerData:
    """Return a hidden layer for an auxiliary map, aligned with the result whose layer has these `keywords`."""
    place = {name: keywords[name] for name in PLACE if name in keywords}
    metadata = {MAP: name} | {key: value for key, value in keywords["metadata"].items() if key == TILT}
    look = {"rgb": False, "colormap": colormap, "visible": False, **estimate_contrast(data)}
    return data, {"name": f"{keywords['name']} {name}", "metadata": metadata, **place, **look}, "image"


def removed_layer(data: Any, keywords: dict[str, Any]) -> LayerData:
    """Return what was removed from an image, averaged over colours, with a contrast symmetric about zero."""
    data, settings, kind = map_layer(
        "removed", data.mean(axis=-1) if keywords["rgb"] else data, keywords, "gray"
    )
    limit = float(np.abs(settings.get("contrast_limits", 1)).max())
    return data, settings | {"contrast_limits": (-limit, limit)}, kind


def phase_layer(outcome: Outcome, keywords: dict[str, Any]) -> LayerData:
    data, settings, kind = map_layer("phase", lazily(np.angle, outcome.result.image), keywords, "twilight")
    return data, settings | {"contrast_limits": (-np.pi, np.pi)}, kind


def rays_layer(outcome: Outcome, name: str, placement: Placement) -> LayerData:
    """Return a random subset of a CT result's rays, drawn as chords of the circle around the image."""
    job: Any = outcome.job
    _, lines = job.inputs(job.middle())
    shape = outcome.result.image.shape
    pixel_size = outcome.result.parameters["pixel_size"]
    chosen = np.random.default_rng(0).permutation(lines.offset.size)[:_MAX_RAYS_DRAWN]
    offset = lines.offset.ravel()[chosen] / pixel_size
    angle = lines.angle.ravel()[chosen]
    half = np.sqrt(np.maximum(np.sum(np.square(shape[-2:])) / 4 - offset**2, 0))[:, np.newaxis]
    normal = np.stack([-np.sin(angle), np.cos(angle)], 1)
    along = np.stack([np.cos(angle), np.sin(angle)], 1)
    starts = (np.array(shape[-2:]) - 1) / 2 + offset[:, np.newaxis] * normal - half * along
    style = {
        "edge_width": max(shape[-2:]) / 800,
        "edge_color": "orange",
        "vector_style": "line",
        "opacity": min(0.8, 5 / chosen.size**0.5),
    }
    return (
        np.stack([starts, 2 * half * along], axis=1),
        {"name": f"{name} rays", **style, **placement.last(2).keywords()},
        "vectors",
    )


def recipe_of(layer: Any) -> Recipe:
    if layer is None or RECORD_KEY not in layer.metadata:
        raise InputError("The selected layer is not a result of this plugin; select one in the layer list.")
    return Recipe.from_record(layer.metadata[RECORD_KEY])

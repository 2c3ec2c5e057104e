"""Conversion between measurements (scans, rays, k-space, scattered points) and napari layers."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Points, Shapes

from ..algorithms import Lines
from ..algorithms.core import InputError
from ..algorithms.scattered import east_scale, unwrap_longitudes
from ..io import KSpace, Measurements, Rays, Scan, Scattered, length_unit, long_unit
from ._display import as_sliceable
from ._pictures import Picture
from ._placement import Placement

LayerData = tuple[Any, dict[str, Any], str]

MEASUREMENTS = "napari_reconstruct_measurements"
TRUTH = "napari_reconstruct_truth"

_MAX_POINTS_SHOWN = 50_000  # rays or k-space samples; of more, a random subset is shown
_MAX_POINTS_WITH_BORDER = 1000
_SINOGRAM_AXES = ("row", "view", "cell")


def as_layer(measurements: Measurements, name: str, truth: Picture | None = None) -> LayerData:
    """Return the layer that shows `measurements`, and holds all of it in its metadata."""
    if truth is None and measurements.truth is not None:
        truth = Picture(
            f"{name} truth", measurements.truth, False, Placement.plain(measurements.truth.ndim), {}
        )
    if isinstance(measurements, Scan):
        data, keywords, kind = _scan_layer(measurements)
    elif isinstance(measurements, Rays):
        data, keywords, kind = _rays_layer(measurements)
    elif isinstance(measurements, KSpace):
        data, keywords, kind = _kspace_layer(measurements)
    elif isinstance(measurements, Scattered):
        data, keywords, kind = _scattered_layer(measurements)
    if unit := length_unit(measurements.unit):  # or napari would turn off the units of the result beside it
        keywords["units"] = (long_unit(unit),) * (data.ndim if kind == "image" else data.shape[1])
    metadata: dict[str, Any] = {MEASUREMENTS: measurements}
    if truth:
        metadata[TRUTH] = truth
    return data, keywords | {"name": name, "metadata": metadata}, kind


def stored_measurements(layer: Any) -> Measurements | None:
    return layer.metadata.get(MEASUREMENTS)


def is_kspace(layer: Any) -> bool:
    return isinstance(stored_measurements(layer), KSpace)


def has_rays(layer: Any) -> bool:
    """Tell whether the layer could hold CT measurements."""
    if isinstance(layer, Image):
        return not layer.rgb and layer.ndim <= 3 and not is_kspace(layer)
    return (
        isinstance(layer, Points | Shapes)
        and layer.ndim == 2
        and "value" in layer.features
        and not isinstance(stored_measurements(layer), KSpace | Scattered)
    )


def has_values(layer: Any) -> bool:
    """Tell whether the layer is one of points with numbers to interpolate."""
    return (
        isinstance(layer, Points)
        and bool(numeric_features(layer))
        and not isinstance(stored_measurements(layer), KSpace | Rays)
    )


def numeric_features(layer: Any) -> dict[str, np.ndarray]:
    return {
        str(name): column.to_numpy(float)
        for name, column in layer.features.items()
        if column.dtype.kind in "iuf"
    }


def griddable_columns(layer: Any) -> list[str]:
    """Return the names of what could be gridded: the numeric features, and z as heights over a plane."""
    names = list(numeric_features(layer))
    stored = stored_measurements(layer)
    has_heights = isinstance(stored, Scattered) and stored.coordinates == ("z", "y", "x") and "z" not in names
    return [*names, "z"] if has_heights else names


def scattered_of(layer: Points) -> Scattered:
    """Return the points in world coordinates, or in degrees where the layer's scale only gives them their aspect."""
    stored = stored_measurements(layer)
    names = stored.coordinates if isinstance(stored, Scattered) else ()
    if isinstance(stored, Scattered) and stored.geographic:
        return Scattered(np.array(layer.data), numeric_features(layer), names)
    placement = Placement.of(layer)
    unit = length_unit(layer.units[-1])
    to_world = placement.to_world_in([unit] * layer.ndim)
    points = np.asarray(layer.data) @ to_world[:-1, :-1].T + to_world[:-1, -1]
    return Scattered(points, numeric_features(layer), names, unit=unit)


def ct_measurements_of(layer: Any) -> Scan | Rays:
    """Return the layer's CT data, including any edits, with the geometry from its file."""
    stored = stored_measurements(layer)
    if isinstance(layer, Image):
        picture = Picture.of(layer)
        projections = to_scan_order(picture.data, is_sinogram_stack(layer))
        if isinstance(stored, Scan):
            return replace(stored, projections=projections)
        unit = length_unit(layer.units[-1])
        recipe = picture.record and picture.file.recipe
        return Scan(projections, preparation=scan_options_from_file(layer), unit=unit, _recipe=recipe or None)
    if "value" not in (features := numeric_features(layer)) or len(layer.data) == 0:
        raise InputError(f"{layer.name} has no rays; give each line a number as its feature 'value'.")
    if isinstance(layer, Shapes):
        if set(layer.shape_type) != {"line"}:
            raise InputError(f"{layer.name} has shapes that are not lines; keep only lines in it.")
        to_world = Placement.of(layer).to_world
        ends = (np.array(layer.data) @ to_world[:-1, :-1].T + to_world[:-1, -1])[..., ::-1] * (1, -1)
        return Rays(features["value"], Lines.through(ends[:, 0], ends[:, 1]))
    lines = Lines(layer.data[:, 1], np.radians(layer.data[:, 0]))
    if not isinstance(stored, Rays):
        return Rays(features["value"], lines)
    shown, keywords, _ = _rays_layer(stored)
    if np.array_equal(shown, layer.data) and np.array_equal(
        keywords["features"]["value"], features["value"], equal_nan=True
    ):
        return stored
    if len(shown) < len(stored.lines) or stored.values.ndim > 1:
        raise InputError(
            f"{layer.name} shows only part of its measurements, so edits to it cannot be used; open the file again."
        )
    return replace(stored, values=features["value"], lines=lines)


def scan_options_from_file(layer: Any) -> dict[str, Any]:
    """Return the options of `prepare_scan` that a layer's file states, or the pitch if its scale has a unit."""
    if isinstance(layer, Image) and isinstance(stored := stored_measurements(layer), Scan):
        return stored.preparation
    if isinstance(layer, Image) and length_unit(layer.units[-1]):
        return {"pitch": abs(float(layer.scale[-1]))}
    return {}


def is_sinogram_stack(layer: Image) -> bool:
    """Tell whether a stack's axes are (detector row, angle, detector column): sinograms, not projections."""
    return tuple(layer.axis_labels) == _SINOGRAM_AXES


def to_scan_order(array: Any, is_swapped: bool) -> Any:
    """Return a layer's array, or its mask, as (angle, detector row, detector column)."""
    return as_sliceable(array).swapaxes(0, 1) if is_swapped and np.ndim(array) == 3 else array


def _scan_layer(scan: Scan) -> LayerData:
    data = scan.projections
    labels = ("view", "row", "cell") if scan.projections.ndim == 3 else ("view", "cell")
    # Bad rays show in a sinogram, but one of a lazy stack would take a pass over the whole file.
    if data.ndim == 3 and isinstance(data, np.ndarray):
        data = np.swapaxes(data, 0, 1)
        labels = _SINOGRAM_AXES
    return (
        data,
        {"rgb": False, "axis_labels": labels, "scale": (scan.preparation.get("pitch", 1.0),) * data.ndim},
        "image",
    )


def _scattered_layer(measurements: Scattered) -> LayerData:
    points = measurements.points
    scale = tuple[float, ...]()
    if measurements.geographic:
        latitudes = points[:, 0]
        points = np.c_[latitudes, unwrap_longitudes(points[:, 1])]
        scale = (1.0, east_scale(latitudes))
    data, keywords, kind = _points_layer(
        points, measurements.features, next(iter(measurements.features)), thinned=False, scale=scale
    )
    # A border sets the points off from the gridded image in the same colours. Small points would be all border.
    border = {"border_width": 0.12, "border_color": "white"} if len(points) <= _MAX_POINTS_WITH_BORDER else {}
    return data, keywords | {"size": keywords["size"] / 2} | border, kind


def _rays_layer(rays: Rays) -> LayerData:
    """Return rays as Points at (angle in degrees, offset), coloured by the frame with the most signal."""
    frames = np.atleast_2d(rays.values)
    points = np.stack([np.degrees(rays.lines.angle), rays.lines.offset], axis=1)
    extent = np.ptp(points, axis=0)
    stretch = extent[1] / extent[0] if extent.all() else 1.0
    shown = frames[np.argmax(np.nansum(np.abs(frames), axis=1))]
    data, keywords, kind = _points_layer(points, {"value": shown}, "value", scale=(stretch, 1.0))
    return data, keywords | {"axis_labels": ("angle", "offset")}, kind


def _kspace_layer(kspace: KSpace) -> LayerData:
    """Return k-space as an image if it is Cartesian, or else as Points along the middle frame's trajectory."""
    if kspace.trajectory is None:
        return _cartesian_layer(kspace)
    middle = tuple(n // 2 for n in kspace.samples.shape[:-2])
    k = kspace.trajectory if kspace.trajectory.ndim == 2 else kspace.trajectory[middle]
    size = np.linalg.norm(np.nan_to_num(kspace.samples[middle]), axis=0)
    is_finite = np.isfinite(k).all(axis=1)
    return _points_layer(
        k[is_finite, :2],
        {"log magnitude": np.log10(np.maximum(size, 1e-6 * size.max() or 1))[is_finite]},
        "log magnitude",
    )


def _cartesian_layer(kspace: KSpace) -> LayerData:
    """Return Cartesian k-space as the log of the coils' root sum of squares. Unsampled points are the darkest."""
    stack = kspace.stack_shape
    size = np.empty((*stack, *kspace.samples.shape[len(stack) + 1 :]), np.float32)
    for index in np.ndindex(stack):
        size[index] = np.hypot.reduce(
            np.abs(np.nan_to_num(kspace.samples[index], posinf=0, neginf=0)), axis=0
        )
    peak = float(size.max()) or 1.0
    floor = max(float(size.min(where=size > 0, initial=peak)), 1e-6 * peak) / 2
    data = np.log10(np.maximum(size, floor, out=size), out=size)
    return data, {"rgb": False, "contrast_limits": (np.log10(floor), np.log10(peak))}, "image"


def _points_layer(
    points: np.ndarray,
    features: dict[str, np.ndarray],
    colour: str,
    *,
    thinned: bool = True,
    scale: tuple[float, ...] = (),
) -> LayerData:
    """Return a Points layer coloured by the feature `colour`. With `thinned`, very many points are subsampled."""
    shown: Any = slice(None)
    if thinned and len(points) > _MAX_POINTS_SHOWN:
        shown = np.sort(np.random.default_rng(0).choice(len(points), _MAX_POINTS_SHOWN, replace=False))
    points = points[shown]
    features = {name: values[shown] for name, values in features.items()}
    width = float(np.ptp(points * (scale or 1.0), axis=0).max()) if len(points) > 1 else 1.0
    keywords = {
        "features": features,
        "size": (width or 1.0) * min(0.03, 0.9 / np.sqrt(max(len(points), 1))),
        "border_width": 0,
        "face_color": colour,
        "face_colormap": "viridis",
        "canvas_size_limits": (2, 40),
    }
    if (finite := features[colour][np.isfinite(features[colour])]).size and np.ptp(finite):
        keywords["face_contrast_limits"] = (finite.min(), finite.max())
    return points, keywords | ({"scale": scale} if scale else {}), "points"

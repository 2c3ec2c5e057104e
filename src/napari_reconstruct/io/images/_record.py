"""Mapping an image's axes to a format's, and our JSON record in the file: the recipe, and what the format cannot state.

A format's axes are called slots. What the format does state takes precedence over the record, because people
recalibrate and move images with programs that leave the record as it is.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, NamedTuple, get_type_hints

import numpy as np

from ...algorithms.core import Diagnostic, make_note, make_warning, to_json_types
from .._axes import UNNAMED, Axis, convert_axis, fill_axis_defaults, make_valid_axis, names_of
from .._files import DamagedError, check_entries, check_format, has_type, make_damage_error
from .._image import Header, NamedImage, header_of, reorder_axes, with_notes
from .._lazy import StackedArray
from .._recipe import Recipe

SERIES = "p"  # the axes that find no slot become separate images of one file

_SLOTS_FOR_UNNAMED = "xyztcpq"
_MEANINGS = {"p": "positions", "q": "entries", "t": "frames", "c": "channels", "z": "slices", "s": "colours"}

IMAGE_FORMAT = 2
RECORD_KEY = "napari_reconstruct"

_ROUNDING_TOLERANCE = 2e-6  # of single precision, and of TIFF's fractions

_OWNER = "The image's napari-reconstruct record"
_REMEDY = "copy the file again, or save the image anew"
_GEOMETRY_TYPES = {
    "names": str,
    "spacing": list[float],
    "origin": list[float],
    "unit": str | list[str],
    "direction": list[list[float]] | None,
}
_STORED_TYPES = {"order": list[int | None], "names": str, "extra": int}
_NiftiCode = Literal[0, 1, 2, 3, 4, 5]
_HEADER_TYPES = get_type_hints(Header) | {
    "channel_names": list[str | float],  # OME-Zarr's labels may be numbers
    "nifti_codes": tuple[_NiftiCode, _NiftiCode] | None,
}
_FLOAT32 = np.finfo(np.float32)


class StoredImage(NamedTuple):
    """An image as a format holds it.

    Attributes
    ----------
    image : NamedImage
        With the format's axes, after `extra` leading ones that found no slot.
    order : list
        For each of those, the axis of the original, or None.
    """

    image: NamedImage
    order: list[int | None]
    extra: int

    def notes(self, original: NamedImage, remedy: str) -> list[Diagnostic]:
        """Say in which slot separate positions were stored, since other programs will take them for something else."""
        notes = []
        for i, axis in zip(self.order, self.image.axes, strict=True):
            if (
                i is not None
                and original.axes[i].name == "p"
                and axis.name != "p"
                and original.data.shape[i] > 1
            ):
                text = f"Other programs will show the positions as {_MEANINGS[axis.name]}; {remedy}."
                notes.append(make_note("positions-relabelled", text))
        return notes


def assign_slots(
    image: NamedImage, slots: str, fallbacks: Mapping[str, str], needed: str = "yx"
) -> StoredImage:
    """Return the image with its axes in the order of `slots`. The `needed` slots are added if it lacks them.

    An axis whose name is in `fallbacks` gets the first of those slots that is free; colours try their own slot first.
    Unnamed axes fill free slots and keep their order.
    """
    names = names_of(image.axes)
    shape = image.data.shape
    is_colour = "s" in names and shape[names.index("s")] in (3, 4)
    assigned = {
        name: names.index(name)
        for name in slots
        if name in names and (is_colour if name == "s" else name not in fallbacks)
    }
    unnamed = [i for i, name in enumerate(names) if name == UNNAMED]
    free = [slot for slot in _SLOTS_FOR_UNNAMED if slot in slots and slot not in assigned][: len(unnamed)]
    assigned |= dict(zip(sorted(free, key=slots.index), unnamed[len(unnamed) - len(free) :], strict=True))
    extra = []
    for i in (i for i in range(len(names)) if i not in assigned.values()):
        if slot := next((slot for slot in fallbacks.get(names[i], "") if slot not in assigned), None):
            assigned[slot] = i
        elif shape[i] > 1:
            extra.append(i)
    used = [slot for slot in slots if slot in assigned or slot in needed]
    order = [*extra, *map(assigned.get, used)]
    moved = reorder_axes(image, order)
    axes = tuple(map(_rename_to_slot, moved.axes, [SERIES] * len(extra) + used))
    return StoredImage(replace(moved, axes=axes), order, len(extra))


def _rename_to_slot(axis: Axis, slot: str) -> Axis:
    return Axis(slot, axis.step, axis.unit if Axis(slot).kind == axis.kind else "", axis.origin)


@dataclass(frozen=True, eq=False)
class FileContent:
    """What a reader finds: the scenes as the format states them, and the text of our record.

    `are_separate` is false where the scenes may be the slices of one volume that were saved one by one, and
    `are_alike` where one shape does not make them a series.
    """

    scenes: list[NamedImage]
    record: str | None = None
    are_separate: bool = True
    are_alike: bool = True


def make_record(image: NamedImage, stored: StoredImage) -> str:
    """Return the record, as JSON."""
    geometry = {
        "names": names_of(image.axes),
        "spacing": [axis.step for axis in image.axes],
        "origin": [axis.origin for axis in image.axes],
        "unit": [axis.unit for axis in image.axes],
        "direction": image.direction,
    }
    record = {
        "format": IMAGE_FORMAT,
        "shape": image.data.shape,
        "geometry": geometry,
        "stored": {"order": stored.order, "names": names_of(stored.image.axes), "extra": stored.extra},
        "header": asdict(header_of(image)),
        "recipe": image.recipe and image.recipe.to_record(),
    }
    return json.dumps(to_json_types(record))


def apply_record(image: NamedImage, text: str | None) -> NamedImage:
    """Return the image that the format states, completed by the record unless its shape has changed since."""
    if text:
        record = json.loads(text)
        _check_record(record)
        image = _attach_recipe(image, record["recipe"])
        image = _apply_format_1(image, record) if record["format"] == 1 else _apply_format_2(image, record)
    return replace(image, axes=tuple(map(fill_axis_defaults, image.axes)))


def _check_record(record: dict[str, Any]) -> None:
    if not has_type(record.get("format"), int):
        raise make_damage_error("format", _OWNER, _REMEDY)
    check_format("The image", record["format"], IMAGE_FORMAT)
    geometry = record["geometry"]
    header = record.get("header", {})
    for entries, hints in (
        (geometry, _GEOMETRY_TYPES),
        (record.get("stored", {}), _STORED_TYPES),
        (header, _HEADER_TYPES),
    ):
        check_entries(entries, hints, _OWNER, _REMEDY)
    if any(step < float(_FLOAT32.tiny) or step > float(_FLOAT32.max) for step in geometry["spacing"]):
        raise make_damage_error("spacing", _OWNER, _REMEDY)
    sizes = {"direction": len(geometry["spacing"]), "to_qform": 4, "from_plane": 4}
    for name, size in sizes.items():
        matrix = (geometry | header).get(name)
        if matrix is not None and [len(row) for row in matrix] != [size] * size:
            raise make_damage_error(name, _OWNER, _REMEDY)


def _attach_recipe(image: NamedImage, record: Any) -> NamedImage:
    """The values and axes do not depend on the recipe, so a damaged one must not cost the image."""
    try:
        return replace(image, recipe=None if record is None else Recipe.from_record(record))
    except DamagedError as error:
        return with_notes(
            image, make_warning("recipe-unreadable", f"The image's recipe was left out. {error}")
        )


def _apply_format_2(image: NamedImage, record: dict[str, Any]) -> NamedImage:
    """Restore the axis order and the geometry that the record gives, unless the image's shape has changed."""
    geometry = record["geometry"]
    stored = record["stored"]
    shape = record["shape"]
    recorded = list(map(Axis, *(geometry[key] for key in ("names", "spacing", "unit", "origin"))))
    found = _unflatten_scenes(image, tuple(shape[i] for i in stored["order"][: stored["extra"]]))

    # For each recorded axis, find the file's axis and its slot. Readers drop or add axes of size 1, so those
    # are matched by name.
    unmatched = list(range(len(found.axes)))
    file_axes = {}
    slots = {}
    for i, slot in zip(stored["order"], stored["names"], strict=True):
        size = 1 if i is None else shape[i]
        matches = [
            j for j in unmatched if found.data.shape[j] == size and (size > 1 or found.axes[j].name == slot)
        ]
        if matches:
            unmatched.remove(matches[0])
            file_axes[i] = matches[0]
            slots[i] = slot
        elif size > 1:
            return image
    if any(found.data.shape[j] > 1 for j in unmatched):
        return image

    found = reorder_axes(found, [file_axes.get(i) for i in range(len(recorded))])
    axes = [
        _merge_axis(axis, found.axes[i], slots[i]) if i in file_axes else axis
        for i, axis in enumerate(recorded)
    ]
    header = _merge_header(record["header"], header_of(found))
    return _apply_geometry(replace(found, _header=header), axes, geometry["direction"])


def _merge_header(recorded: dict[str, Any], stated: Header) -> Header:
    """Return the recorded header, overridden by whatever the format states."""
    entries = recorded | {key: value for key, value in asdict(stated).items() if value}
    entries["channel_names"] = tuple(map(str, entries["channel_names"]))
    entries["nifti_codes"] = entries["nifti_codes"] and tuple(entries["nifti_codes"])
    for name in ("to_qform", "from_plane"):
        if entries[name] is not None and not _is_invertible(entries[name]):
            entries[name] = None  # it places nothing, and NIfTI cannot store it
    return Header(**entries)


def _is_invertible(matrix: list[list[float]]) -> bool:
    return bool(np.all(np.abs(matrix) <= _FLOAT32.max) and abs(np.linalg.det(matrix)) > 0)


def _apply_format_1(image: NamedImage, record: dict[str, Any]) -> NamedImage:
    """Apply a record of format 1: it has no names, one unit, and no channel axis. The axes are in the image's order."""
    geometry = record["geometry"]
    channel = record["channel_axis"]
    ndim = len(image.axes)
    if len(geometry["spacing"]) + (channel is not None) != ndim:
        return image
    if channel is not None and image.axes[channel].kind != "channel":
        if image.axes[channel].name != UNNAMED:  # the format took the channels for space
            image = replace(image, axes=(make_valid_axis(UNNAMED),) * ndim, direction=None, _header=Header())
        is_colour = channel % ndim == ndim - 1 and image.data.shape[-1] in (3, 4)
        axes = list(image.axes)
        axes[channel] = make_valid_axis("s" if is_colour else "c")
        image = replace(image, axes=tuple(axes))
    non_channel = [i for i in range(ndim) if channel is None or i != channel % ndim]
    axes = list(image.axes)
    direction = np.eye(ndim)
    for i, step, origin in zip(non_channel, geometry["spacing"], geometry["origin"], strict=True):
        axes[i] = _merge_axis(
            make_valid_axis(axes[i].name, step, geometry["unit"], origin), axes[i], axes[i].name
        )
    if geometry["direction"] is None:
        return _apply_geometry(image, axes, None)
    direction[np.ix_(non_channel, non_channel)] = geometry["direction"]
    return _apply_geometry(image, axes, direction)


def _merge_axis(recorded: Axis, stated: Axis, slot: str) -> Axis:
    """Return the recorded axis if the format, which holds it as `slot`, agrees or is silent; else the stated one."""
    if stated.name != slot:
        return stated
    converted = convert_axis(stated, recorded.unit)
    if math.isnan(stated.step) or (
        math.isclose(converted.step, recorded.step, rel_tol=_ROUNDING_TOLERANCE)
        and converted.unit in ("", recorded.unit)
    ):
        has_moved = abs(converted.origin - recorded.origin) > _ROUNDING_TOLERANCE * (
            abs(recorded.origin) + recorded.step
        )
        return replace(recorded, origin=converted.origin) if has_moved else recorded
    origin = recorded.origin * stated.step / recorded.step if math.isnan(stated.origin) else stated.origin
    return replace(stated, name=recorded.name if recorded.kind == stated.kind else slot, origin=origin)


def _apply_geometry(image: NamedImage, axes: list[Axis], direction: Any) -> NamedImage:
    """Return the image with these axes, and with the recorded `direction` unless the format states another."""
    recorded = np.eye(len(axes)) if direction is None else np.array(direction)
    if image.direction is None or np.allclose(image.direction, recorded, atol=_ROUNDING_TOLERANCE):
        return replace(image, axes=tuple(axes), direction=None if direction is None else recorded)
    return replace(image, axes=tuple(axes))


def _unflatten_scenes(image: NamedImage, stack: tuple[int, ...]) -> NamedImage:
    """Undo the flattening of several axes into one series of scenes."""
    if len(stack) < 2 or not isinstance(image.data, StackedArray) or len(image.data) != math.prod(stack):
        return image
    axes = image.axes[:1] * len(stack) + image.axes[1:]
    return replace(image, data=StackedArray(image.data.parts, stack), axes=axes, direction=None)

"""An image in a format's own axes, and our record in the file: the recipe, and whatever the format cannot state.

What the format does state has the last word, because people recalibrate and move images with programs that
leave our record as it is.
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
from .._lazy import Stacked
from .._recipe import Recipe

SERIES = "p"  # the axes that find no slot become separate images of one file

_SLOTS_FOR_UNNAMED = "xyztcpq"
_MEANINGS = {"p": "positions", "q": "entries", "t": "frames", "c": "channels", "z": "slices", "s": "colours"}

IMAGE_FORMAT = 2
RECORD_KEY = "napari_reconstruct"

_ROUNDING_TOLERANCE = 2e-6  # of single precision, and of TIFF's fractions

_OWNER, _REMEDY = "The image's napari-reconstruct record", "copy the file again, or save the image anew"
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
        """Say where separate positions went, since other programs will take them for something else."""
        return [
            make_note(
                "positions-relabelled",
                f"Other programs will show the positions as {_MEANINGS[axis.name]}; {remedy}.",
            )
            for i, axis in zip(self.order, self.image.axes, strict=True)
            if i is not None and original.axes[i].name == "p" != axis.name and original.data.shape[i] > 1
        ]


def assign_slots(image: NamedImage, slots: str, spare: Mapping[str, str], needed: str = "yx") -> StoredImage:
    """Return the image with its axes in the order of `slots`, among them all that are `needed`.

    An axis with a name in `spare` gets the first of those slots that is free; colours try their own first.
    Unnamed axes fill free slots and keep their order.
    """
    names, shape = names_of(image.axes), image.data.shape
    is_colour = "s" in names and shape[names.index("s")] in (3, 4)
    held = {
        name: names.index(name)
        for name in slots
        if name in names and (is_colour if name == "s" else name not in spare)
    }
    unnamed = [i for i, name in enumerate(names) if name == UNNAMED]
    free = [slot for slot in _SLOTS_FOR_UNNAMED if slot in slots and slot not in held][: len(unnamed)]
    held |= dict(zip(sorted(free, key=slots.index), unnamed[len(unnamed) - len(free) :], strict=True))
    extra = []
    for i in (i for i in range(len(names)) if i not in held.values()):
        if slot := next((slot for slot in spare.get(names[i], "") if slot not in held), None):
            held[slot] = i
        elif shape[i] > 1:
            extra.append(i)
    used = [slot for slot in slots if slot in held or slot in needed]
    order = [*extra, *map(held.get, used)]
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


def make_record(image: NamedImage, held: StoredImage) -> str:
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
        "stored": {"order": held.order, "names": names_of(held.image.axes), "extra": held.extra},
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
    geometry, header = record["geometry"], record.get("header", {})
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
    geometry, held, shape = record["geometry"], record["stored"], record["shape"]
    ours = list(map(Axis, *(geometry[key] for key in ("names", "spacing", "unit", "origin"))))
    found = _unflatten_scenes(image, tuple(shape[i] for i in held["order"][: held["extra"]]))
    # Readers leave out axes of size 1 or add them, so those are matched by name.
    free, places, slots = list(range(len(found.axes))), {}, {}
    for i, slot in zip(held["order"], held["names"], strict=True):
        size = 1 if i is None else shape[i]
        fitting = (
            j for j in free if found.data.shape[j] == size and (size > 1 or found.axes[j].name == slot)
        )
        if (place := next(fitting, None)) is not None:
            free.remove(place)
            places[i], slots[i] = place, slot
        elif size > 1:
            return image
    if any(found.data.shape[j] > 1 for j in free):
        return image
    found = reorder_axes(found, [places.get(i) for i in range(len(ours))])
    axes = [
        _merge_axis(axis, found.axes[i], slots[i]) if i in places else axis for i, axis in enumerate(ours)
    ]
    facts = {key: value for key, value in asdict(header_of(found)).items() if value}
    header = record["header"] | facts
    header["channel_names"] = tuple(map(str, header["channel_names"]))
    header["nifti_codes"] = header["nifti_codes"] and tuple(header["nifti_codes"])
    for name in ("to_qform", "from_plane"):
        if header[name] is not None and not _is_invertible(header[name]):
            header[name] = None  # it places nothing, and NIfTI cannot store it
    return _apply_geometry(replace(found, _header=Header(**header)), axes, geometry["direction"])


def _is_invertible(matrix: list[list[float]]) -> bool:
    return bool(np.all(np.abs(matrix) <= _FLOAT32.max) and abs(np.linalg.det(matrix)) > 0)


def _apply_format_1(image: NamedImage, record: dict[str, Any]) -> NamedImage:
    """That record has no names, one unit, and no entry for the channels. Its file has the image's own order."""
    geometry, channel, count = record["geometry"], record["channel_axis"], len(image.axes)
    if len(geometry["spacing"]) + (channel is not None) != count:
        return image
    if channel is not None and image.axes[channel].kind != "channel":
        if image.axes[channel].name != UNNAMED:  # the format took the channels for space
            image = replace(image, axes=(make_valid_axis(UNNAMED),) * count, direction=None, _header=Header())
        is_colour = channel % count == count - 1 and image.data.shape[-1] in (3, 4)
        axes = list(image.axes)
        axes[channel] = make_valid_axis("s" if is_colour else "c")
        image = replace(image, axes=tuple(axes))
    others = [i for i in range(count) if channel is None or i != channel % count]
    axes, direction = list(image.axes), np.eye(count)
    for i, step, origin in zip(others, geometry["spacing"], geometry["origin"], strict=True):
        axes[i] = _merge_axis(
            make_valid_axis(axes[i].name, step, geometry["unit"], origin), axes[i], axes[i].name
        )
    if geometry["direction"] is None:
        return _apply_geometry(image, axes, None)
    direction[np.ix_(others, others)] = geometry["direction"]
    return _apply_geometry(image, axes, direction)


def _merge_axis(ours: Axis, theirs: Axis, slot: str) -> Axis:
    """Return our axis where the format, which holds it as `slot`, says the same or nothing, else the format's."""
    if theirs.name != slot:
        return theirs
    converted = convert_axis(theirs, ours.unit)
    if math.isnan(theirs.step) or (
        math.isclose(converted.step, ours.step, rel_tol=_ROUNDING_TOLERANCE)
        and converted.unit in ("", ours.unit)
    ):
        has_moved = abs(converted.origin - ours.origin) > _ROUNDING_TOLERANCE * (abs(ours.origin) + ours.step)
        return replace(ours, origin=converted.origin) if has_moved else ours
    origin = ours.origin * theirs.step / ours.step if math.isnan(theirs.origin) else theirs.origin
    return replace(theirs, name=ours.name if ours.kind == theirs.kind else slot, origin=origin)


def _apply_geometry(image: NamedImage, axes: list[Axis], direction: Any) -> NamedImage:
    ours = np.eye(len(axes)) if direction is None else np.array(direction)
    if image.direction is None or np.allclose(image.direction, ours, atol=_ROUNDING_TOLERANCE):
        return replace(image, axes=tuple(axes), direction=None if direction is None else ours)
    return replace(image, axes=tuple(axes))


def _unflatten_scenes(image: NamedImage, stack: tuple[int, ...]) -> NamedImage:
    """Undo the flattening of several axes into one series of scenes."""
    if len(stack) < 2 or not isinstance(image.data, Stacked) or len(image.data) != math.prod(stack):
        return image
    axes = image.axes[:1] * len(stack) + image.axes[1:]
    return replace(image, data=Stacked(image.data.parts, stack), axes=axes, direction=None)

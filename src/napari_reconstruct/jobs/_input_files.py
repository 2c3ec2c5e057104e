"""Finding the files behind a run's inputs, for scripts that repeat it.

They are the user's own files if those still hold exactly what was used, and otherwise temporary copies.
"""

import inspect
import math
import re
import tempfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.core import InputError
from ..io import (
    SAVED_ENDING,
    UNNAMED,
    KSpace,
    Measurements,
    NamedImage,
    Rays,
    Recipe,
    Scan,
    Scattered,
    names_of,
    read_image,
    read_kspace,
    read_mask,
    read_points,
    read_rays,
    read_scan,
    reorder_axes,
    save_measurements,
    write_image,
    write_table,
)
from ._image_job import align_mask_axes
from ._points_job import points_job
from ._slicing import plan_slicing

_MAX_COMPARED_VALUES = 2**25  # values; of a larger array, only a part from the middle is compared
_READERS: dict[type, Callable[..., Any]] = {
    NamedImage: read_image,
    Scan: read_scan,
    Rays: read_rays,
    KSpace: read_kspace,
    Scattered: read_points,
}


class Origin(NamedTuple):
    """The file that a layer was opened from, and the reader's keywords at that time."""

    path: Path
    picks: dict[str, Any]


@dataclass
class Inputs:
    """The inputs of a job, and where they came from. `given` is None once its layer has been removed."""

    name: str
    kind: type
    given: NamedImage | Measurements | None
    origin: Origin | None = None
    mask: Any = None
    mask_origin: Origin | None = None
    checksum: int = 0

    def seal(self) -> None:
        """Record a checksum of the values. They are the layer's own array, which may be edited in place later."""
        self.checksum = _compute_checksum(self.given)


@dataclass
class InputFiles:
    """`reader(path, **picks)` gives `found`. `order` lists its axes as the job's input had them."""

    reader: Callable[..., Any]
    path: Path
    picks: dict[str, Any]
    found: Any
    order: list[int] = field(default_factory=list)
    mask: Path | None = None
    mask_shape: tuple[int, ...] = ()
    notes: list[str] = field(default_factory=list)


def locate_input_files(inputs: Inputs, recipe: Recipe) -> InputFiles:
    """Return files that hold the job's input and mask, writing temporary copies where none do."""
    if inputs.given is None or _compute_checksum(inputs.given) != inputs.checksum:
        what = "has left the viewer" if inputs.given is None else "was edited after the run"
        raise InputError(
            f"{inputs.name} {what}, so no file is known to give this result; run again, or save the recipe."
        )
    files = inputs.origin and _reopen_if_equal(inputs, inputs.origin, recipe)
    if not files:
        files = _save_temporary_copy(inputs, recipe)
    if inputs.mask is not None:
        _add_mask(files, inputs, recipe)
    return files


def to_file_stem(text: str) -> str:
    """Return a layer's name as the stem of a file that needs no quotes."""
    return re.sub(r"[^\w.]+", "_", text).strip("._")[-80:] or "image"


def _reopen_if_equal(
    inputs: Inputs, origin: Origin, recipe: Recipe, is_copy: bool = False
) -> InputFiles | None:
    """Read the file again, and return it if it holds the job's input. A copy needs no reading options."""
    reader = _READERS[inputs.kind]
    keywords = dict(origin.picks)
    if not is_copy:
        keywords |= recipe.reading
    if recipe.parameters.get("labels"):
        keywords["labels"] = True
    accepted = inspect.signature(reader).parameters
    picks = {
        name: _make_absolute(value)
        for name, value in keywords.items()
        if name in accepted and value not in (None, "auto") and value is not False
    }
    try:
        files = InputFiles(reader, origin.path.absolute(), picks, reader(origin.path, **picks))
        if isinstance(files.found, NamedImage):
            return files if _is_same_image(files, inputs.given, recipe) else None
        pairs = zip(_list_arrays(files.found, recipe), _list_arrays(inputs.given, recipe), strict=True)
        return files if all(_are_equal(*pair) for pair in pairs) else None
    except InputError:  # the file has gone, or is one that only napari reads
        return None


def _make_absolute(value: Any) -> Any:
    return str(Path(value).absolute()) if isinstance(value, str | Path) and Path(value).is_file() else value


def _is_same_image(files: InputFiles, given: Any, recipe: Recipe) -> bool:
    """Tell whether the file has the given image's values and is sliced alike. This also sets `files.order`."""
    image = files.found
    files.order = list(range(len(image.axes)))
    file_names = names_of(image.axes)
    given_names = names_of(given.axes)
    if (
        UNNAMED not in file_names
        and len(set(file_names)) == len(file_names)
        and sorted(file_names) == sorted(given_names)
    ):
        files.order = [file_names.index(name) for name in given_names]
    if len(file_names) != len(given_names) or not _are_equal(
        reorder_axes(image, files.order).data, given.data
    ):
        return False
    recipe = replace(recipe, reading={})  # both have their layout already
    return plan_slicing(image, recipe).item == tuple(files.order[i] for i in plan_slicing(given, recipe).item)


def _list_arrays(measurements: Any, recipe: Recipe) -> tuple[Any, ...]:
    """Return the arrays by which two sets of measurements are compared. Some may be None."""
    if isinstance(measurements, Scan):
        return measurements.projections, measurements.angles, measurements.flat, measurements.dark
    if isinstance(measurements, Rays):
        return measurements.values, measurements.lines.offset, measurements.lines.angle
    if isinstance(measurements, KSpace):
        return (
            measurements.samples,
            measurements.trajectory,
            measurements.weights,
            measurements.sensitivities,
            measurements.noise,
        )
    job = points_job(measurements, recipe)
    return job.scattered.points, job.scattered.features[job.feature]


def _are_equal(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    if tuple(one.shape) != tuple(other.shape):
        return False
    return bool(np.array_equal(_take_central_part(one), _take_central_part(other), equal_nan=True))


def _take_central_part(array: Any) -> np.ndarray:
    """Index the middle of leading axes until the array is small enough to load and compare."""
    while len(array.shape) > 1 and math.prod(array.shape) > _MAX_COMPARED_VALUES:
        array = array[array.shape[0] // 2]
    return np.asarray(array)


def _compute_checksum(given: Any) -> int:
    values = given.data if isinstance(given, NamedImage) else getattr(given, "projections", None)
    return (
        zlib.crc32(np.ascontiguousarray(_take_central_part(values)).data)
        if isinstance(values, np.ndarray)
        else 0
    )


def _save_temporary_copy(inputs: Inputs, recipe: Recipe) -> InputFiles:
    """Write the job's input to a temporary file, and check that it reads back the same."""
    given = inputs.given
    assert given is not None
    if isinstance(given, NamedImage):
        write_image(path := _make_temporary_path(inputs.name, ".zarr"), given)
    elif isinstance(given, Scattered):
        points, values = _list_arrays(given, recipe)
        header = [*"zyx"[-points.shape[1] :], "value"]
        write_table(path := _make_temporary_path(inputs.name, ".csv"), header, np.c_[points, values].tolist())
        inputs = replace(inputs, given=Scattered(points, {"value": values}))
        recipe = replace(recipe, reading={})
    else:
        save_measurements(path := _make_temporary_path(inputs.name, SAVED_ENDING), given, overwrite=False)
    if (files := _reopen_if_equal(inputs, Origin(path, {}), recipe, is_copy=True)) is None:
        raise InputError(f"No file that the command reads can hold {inputs.name}; save the recipe instead.")
    why = "is in no file" if inputs.origin is None else f"differs from {inputs.origin.path.name}"
    files.notes.append(f"{inputs.name} {why}, so it was saved as {path}.")
    return files


def _add_mask(files: InputFiles, inputs: Inputs, recipe: Recipe) -> None:
    """Set `files.mask` to the mask's own file if that still matches, and otherwise to a temporary copy."""
    mask = np.asarray(inputs.mask) != 0
    saved = mask
    files.mask_shape = mask.shape
    if isinstance(files.found, NamedImage):
        # With an axis for each of the file's, the command cannot match them wrongly.
        slicing = plan_slicing(reorder_axes(files.found, files.order), replace(recipe, reading={}))
        saved = np.asarray(align_mask_axes(mask, slicing)).transpose(np.argsort(files.order))
        files.mask_shape = saved.shape
    if inputs.mask_origin is not None and files.order == sorted(files.order):
        try:
            if _are_equal(np.asarray(read_mask(inputs.mask_origin.path).data) != 0, mask):
                files.mask = inputs.mask_origin.path.absolute()
                return
        except InputError:
            pass
    write_image(path := _make_temporary_path(f"{inputs.name} mask", ".npy"), saved)
    files.mask = path
    files.notes.append(f"The mask is in no file, so it was saved as {path}.")


def _make_temporary_path(name: str, ending: str) -> Path:
    """Return a path in a new folder that outlives the viewer, since the script may be run later."""
    return Path(tempfile.mkdtemp(prefix="napari-reconstruct-input-"), to_file_stem(name) + ending)

"""Writing a result's recipe as a shell command or a Python script that reads the input files and runs as it is."""

from dataclasses import replace
from typing import Any

from ..io import UNNAMED, KSpace, NamedImage, Rays, Recipe, Scan, Scattered
from ._input_files import InputFiles, to_file_stem
from ._operations import OPERATIONS
from ._points_job import points_job
from ._slicing import Slicing, plan_slicing
from ._wording import arguments_of, command_line, option_flags


def command_for(files: InputFiles, recipe: Recipe, name: str) -> str:
    """Return the command that writes the result called `name` into the current folder."""
    operation = OPERATIONS[recipe.operation]
    found = files.found
    flags: dict[str, Any] = {key: value for key, value in files.picks.items() if key != "labels"}
    words = [str(files.path)]
    if files.mask is not None:
        if not operation.fills_holes:  # for inpainting the mask is a positional argument
            words.append("--mask")
        words.append(str(files.mask))
    if isinstance(found, Scattered):
        flags["value"] = _find_feature_name(found, recipe)
    if isinstance(found, NamedImage):
        if not recipe.parameters.get("spacing") and _plan_input_slicing(files, recipe).spacing():
            flags["spacing"] = "1"  # as the layer had it
        if not recipe.along.strip(UNNAMED) and "layout" not in flags and len(found.axes) > 2:
            flags["stack_axes"] = str(recipe.stack_axes or 0)
    if isinstance(found, Scan):  # what the file states holds unless a flag says otherwise, even for a default
        keywords = operation.preparation_keywords
        for key, value in recipe.preparation.items():
            if value != found.preparation.get(key, value):
                flags[key] = value if isinstance(value, bool) else keywords[key].format(value) or "none"
    layout = {key: value for key, value in flags.items() if key == "layout"}
    flags = option_flags(replace(recipe, reading=layout)) | flags
    return command_line([operation.command, *words, "-o", f"{to_file_stem(name)}.tif"], flags)


def python_for(files: InputFiles, recipe: Recipe) -> str:
    """Return a script that ends with the result's values as `image`."""
    operation = OPERATIONS[recipe.operation]
    found = files.found
    picks = "".join(f", {key}={value!r}" for key, value in files.picks.items())
    read_code = f"{files.reader.__name__}({str(files.path)!r}{picks})"
    mask_code = None if files.mask is None else f"np.asarray(read_mask({str(files.mask)!r}).data) != 0"
    options = arguments_of(operation.keywords, recipe.parameters)
    preparation = arguments_of(operation.preparation_keywords, recipe.preparation)
    if isinstance(found, NamedImage):
        lines = _write_image_lines(files, recipe, read_code, mask_code, options, preparation)
    else:
        lines, inputs = _write_measurement_lines(found, recipe, read_code, mask_code, preparation)
        lines += [f"result = {operation.name}({inputs}{options})", "image = result.image"]
    body = "\n".join(lines)
    imports = ["import numpy as np"] if "np." in body else []
    functions = {
        "algorithms": (operation.name, operation.prepared_by),
        "io": (files.reader.__name__, "read_mask"),
    }
    for module, names in functions.items():
        called = sorted(name for name in names if name and f"{name}(" in body)
        imports.append(f"from napari_reconstruct.{module} import {', '.join(called)}")
    return "\n".join([*imports, "", body, ""])


def _write_measurement_lines(
    found: Any, recipe: Recipe, read_code: str, mask_code: str | None, preparation: str
) -> tuple[list[str], str]:
    """Return the lines of Python that read the measurements, and the input arguments of the reconstruction."""
    masking = [] if mask_code is None else [f"mask = {mask_code}"]
    if isinstance(found, Scan):
        arguments = "scan.projections, scan.angles, flat=scan.flat, dark=scan.dark"
        if masking:
            arguments += ", mask=mask"
        lines = [f"scan = {read_code}", *masking, f"rays = prepare_scan({arguments}{preparation})"]
        return lines, "rays.values, rays.lines"
    if isinstance(found, Rays):
        return [f"rays = {read_code}"], "rays.values, rays.lines"
    if isinstance(found, KSpace):
        samples = "scan.samples"
        if masking:
            coil_axis = len(found.stack_shape)
            shape = found.samples.shape[:coil_axis] + found.samples.shape[coil_axis + 1 :]
            masking.append(f"mask = np.expand_dims(np.broadcast_to(mask, {shape}), {coil_axis})")
            samples = "np.where(mask, 0, scan.samples)"
        used = ["weights", "noise"]
        if recipe.parameters.get("calibration") == "auto":
            used.append("sensitivities")
        parts = "".join(f", {part}=scan.{part}" for part in used if getattr(found, part) is not None)
        return [f"scan = {read_code}", *masking], f"{samples}, scan.trajectory{parts}"
    feature = _find_feature_name(found, recipe)
    if feature not in found.features:  # heights over a plane
        return [f"table = {read_code}"], "table.points[:, 1:], table.points[:, 0]"
    return [f"table = {read_code}"], f"table.points, table.features[{feature!r}]"


def _write_image_lines(
    files: InputFiles, recipe: Recipe, read_code: str, mask_code: str | None, options: str, preparation: str
) -> list[str]:
    """Return the lines of Python that read the image and process it, slice by slice if the job did."""
    operation = OPERATIONS[recipe.operation]
    slicing = _plan_input_slicing(files, recipe)
    order = [*slicing.loops, *slicing.item]
    shape = tuple(slicing.image.data.shape)
    lines = [f"data = np.asarray({read_code}.data){_format_transpose(order)}"]
    if mask_code is not None:
        is_shared = slicing.channel is not None and files.mask_shape[slicing.channel] == 1
        axes = [axis for axis in range(len(shape)) if not (is_shared and axis == slicing.channel)]
        mask_shape, full_shape = (tuple(sizes[axis] for axis in axes) for sizes in (files.mask_shape, shape))
        mask_code = f"({mask_code}).reshape{mask_shape}"
        mask_code = mask_code if mask_shape == full_shape else f"np.broadcast_to({mask_code}, {full_shape})"
        lines.append(
            f"mask = {mask_code}{_format_transpose([axes.index(axis) for axis in order if axis in axes])}"
        )
    subscript = "[i]" if slicing.loops else ""
    mask = None if mask_code is None else f"mask{subscript}"
    if preparation:
        channel = recipe.parameters["channel_axis"]
        mask = f"{operation.prepared_by}(data{subscript}, {mask}{preparation}, channel_axis={channel})"
    mask_argument = f", mask={mask}" if mask else ""
    call = f"{operation.name}(data{subscript}{mask_argument}{options})"
    transpose_back = _format_transpose([order.index(axis) for axis in range(len(order))])
    if not slicing.loops:
        return [*lines, f"result = {call}", f"image = result.image{transpose_back}"]
    return [
        *lines,
        f"stack = data.shape[:{len(slicing.loops)}]",
        f"slices = [{call}.image for i in np.ndindex(stack)]",
        f"image = np.reshape(slices, stack + slices[0].shape){transpose_back}",
    ]


def _plan_input_slicing(files: InputFiles, recipe: Recipe) -> Slicing:
    return plan_slicing(files.found, replace(recipe, reading={}))


def _format_transpose(order: list[int]) -> str:
    return "" if order == sorted(order) else f".transpose{tuple(order)}"


def _find_feature_name(found: Scattered, recipe: Recipe) -> str:
    """Return the column to grid. A copy of a layer's points has only "value", whatever the feature was called."""
    is_height = recipe.reading.get("value") == "z" and found.coordinates == ("z", "y", "x")
    is_copy = list(found.features) == ["value"] and not is_height
    return "value" if is_copy else points_job(found, recipe).feature

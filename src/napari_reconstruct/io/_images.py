"""Reading and writing images and recipes, whatever their format."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core import Diagnostic, InputError, is_warning, make_note, make_warning
from ._arrays import HDF5_ENDINGS
from ._axes import UNNAMED, Axis, fill_axis_defaults, make_valid_axis, names_of
from ._files import file_ending, is_zarr, require_part, track_files_read, translate_read_errors
from ._image import NamedImage, channel_axis, slice_grid, with_layout, with_notes
from ._lazy import FileArray, StackedArray, load_if_small
from ._recipe import Recipe
from ._writing import check_target, write_atomically
from .images._formats import IMAGE_ENDINGS, IMAGE_FORMATS, OUTPUT_ENDINGS, format_of
from .images._record import FileContent, apply_record
from .infer._folder import Listing, list_folder
from .infer._mask_polarity import binarize_mask

PathLike = str | os.PathLike[str]


def read_image(
    path: PathLike, *, layout: str | None = None, scene: int | None = None, labels: bool = False
) -> NamedImage:
    """Read an image with its axes, and its recipe if it is a result.

    Parameters
    ----------
    path : str or path
        A TIFF, PNG, JPEG, NIfTI, MRC, HDF5 or .npy file, a Zarr store, or a folder of numbered images.
    layout : str, optional
        The axes' names, as in ``"TZYX"``, where the file has none or wrong ones.
    scene : int, optional
        Which image of a file with several, from 0. By default those of one shape are a stack of positions;
        of others the first is read, with a note.
    labels : bool
        Give a palette's indices, not its colours.

    Returns
    -------
    NamedImage
        The values of a folder, and those of over 256 MB, stay on disk until they are indexed.

    References
    ----------
    OME-Zarr is [1]_. All formats are described under "What is read" in docs/formats.md.

    .. [1] J. Moore and others, "OME-NGFF: a next-generation file format for expanding bioimaging
       data-access strategies", Nature Methods 18, 2021. :doi:`10.1038/s41592-021-01326-w`

    Examples
    --------
    >>> np.save("stack.npy", np.zeros((5, 4, 3)))
    >>> image = read_image("stack.npy", layout="TYX")
    >>> image.data.shape, image.axes[0].kind
    ((5, 4, 3), 'time')
    """
    path = Path(path)
    image, *others = open_scenes(path, labels, scene)
    if others:
        count = len(others) + 1
        image = with_notes(
            image,
            make_warning(
                "scenes-left-out",
                f"{path.name} holds {count} scenes that differ; all but the first were left out. "
                "Choose another with the scene option.",
            ),
        )
    return with_layout(image if is_folder(path) else replace(image, data=load_if_small(image.data)), layout)


def read_mask(path: PathLike) -> NamedImage:
    """Read a mask: what is not zero in the image, or in its alpha where the colours mark nothing.

    Parameters
    ----------
    path : str or path
        Any file that `read_image` takes.

    Returns
    -------
    NamedImage
        True where a pixel is marked, and without a channel axis.

    References
    ----------
    Described under "What is read" in docs/formats.md.

    Examples
    --------
    >>> np.save("labels.npy", [[0, 7], [3, 0]])
    >>> read_mask("labels.npy").data.tolist()
    [[False, True], [True, False]]
    """
    image = read_image(path)
    channel = channel_axis(image)
    data = load_if_small(image.data)
    if channel is not None and image.axes[channel].name == "c":  # which has no alpha
        data = np.asarray(data).max(axis=channel, keepdims=True)
    kept = [i for i in range(len(image.axes)) if i != channel]
    return replace(slice_grid(image, kept), data=binarize_mask(data, channel))


def write_image(
    path: PathLike, image: NamedImage | Any, *, overwrite: bool = False
) -> tuple[Diagnostic, ...]:
    """Write an image whole or not at all, in the format that the name's ending says.

    Parameters
    ----------
    path : str or path
        Ending in .tif, .ome.tif, .zarr, .nii, .nii.gz, .png or .npy.
    image : NamedImage or array_like
        Lazy values are written without being loaded whole.
    overwrite : bool
        Replace a file that exists.

    Returns
    -------
    tuple of str
        Notes on what the format could not keep.

    References
    ----------
    OME-Zarr is [1]_. All formats are described under "What is written" in docs/formats.md.

    .. [1] J. Moore and others, "OME-NGFF: a next-generation file format for expanding bioimaging
       data-access strategies", Nature Methods 18, 2021. :doi:`10.1038/s41592-021-01326-w`

    Examples
    --------
    >>> from napari_reconstruct.io import Axis, NamedImage, read_image
    >>> axes = [Axis("y", 0.25, "um"), Axis("x", 0.25, "um")]
    >>> write_image("cell.ome.tif", NamedImage(np.ones((8, 8), np.float32), axes))
    ()
    >>> read_image("cell.ome.tif").axes[1].step
    0.25
    """
    path = Path(path)
    image = image if isinstance(image, NamedImage) else NamedImage(image)
    check_output(path, overwrite)
    _check_numbers(image, "The array")
    write = next(entry.write_image for entry in IMAGE_FORMATS if entry.write_image and entry.has_ending(path))
    with write_atomically(path, overwrite) as scratch:
        return tuple(write(scratch, image))


def read_recipe(path: PathLike) -> Recipe:
    """Read the recipe of a JSON file, or the one that a saved result carries.

    Parameters
    ----------
    path : str or path
        A recipe file, or an image that a widget or the command saved.

    Returns
    -------
    Recipe
        The operation, and the options that give the result again.

    References
    ----------
    Described under "Our own formats" in docs/stored-formats.md.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("recipe.json").write_text('{"format": 2, "operation": "resample", "parameters": {"factor": 2}}')
    >>> read_recipe("recipe.json").parameters
    {'factor': 2}
    """
    path = Path(path)
    if format_of(path, IMAGE_FORMATS) is None:
        with translate_read_errors(path, "a recipe"):
            return Recipe.from_record(json.loads(path.read_bytes()) if path.stat().st_size < 10**7 else None)
    image = open_scenes(path)[0]
    if image.recipe:
        return image.recipe
    refusal = f"{path.name} carries no recipe; choose a recipe file, or a result saved by napari-reconstruct."
    raise InputError(" ".join([refusal, *(note for note in image.notes if is_warning(note))]))


def write_recipe(path: Path, recipe: Recipe, overwrite: bool) -> None:
    with write_atomically(path, overwrite) as scratch:
        scratch.write_text(json.dumps(recipe.to_record(), indent=2) + "\n", encoding="utf-8")


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse, before the work, an image file that could not be written after it."""
    if file_ending(path) not in OUTPUT_ENDINGS:
        raise InputError(f"The ending of {path.name} names no format; use one of {' '.join(OUTPUT_ENDINGS)}.")
    check_target(path, overwrite)


def open_scenes(path: Path, labels: bool = False, scene: int | None = None) -> list[NamedImage]:
    """Return the images of a file or folder without reading their values, where the format allows that."""
    if is_folder(path):
        listing = folder_listing(path)
        fields = len(listing.flats) + len(listing.darks)
        inside = fields and path in (listing.flats or listing.darks)[0].parents
        notes = []
        if inside:
            notes.append(make_note("flat-fields-left-out", f"{fields:,} flat and dark fields were left out."))
        return _select_scene([with_notes(open_stack(listing, labels), *notes)], scene, path)
    entry = format_of(path, IMAGE_FORMATS)
    if entry is None or entry.read_images is None:
        with translate_read_errors(path, "an image"):
            raise InputError(f"{path.name} is not named as an image; give one of {' '.join(IMAGE_ENDINGS)}.")
    with translate_read_errors(path, entry.name):
        content = entry.read_images(path, labels)
        scenes = _select_scene(content.scenes, scene, path)
        if scene is None or len(content.scenes) == 1:
            scenes = _stack_scenes_if_alike(content)
        images = [apply_record(image, content.record if len(scenes) == 1 else None) for image in scenes]
    for image in images:
        _check_numbers(image, path.name)
    return images


def is_folder(path: Path) -> bool:
    return path.is_dir() and file_ending(path) != ".zarr" and not is_zarr(path)


def folder_listing(folder: Path) -> Listing:
    return list_folder(
        folder, lambda path: file_ending(path) in IMAGE_ENDINGS and file_ending(path) not in HDF5_ENDINGS
    )


def open_stack(listing: Listing, labels: bool = False) -> NamedImage:
    """Return the folder's images as one lazy stack."""
    for path in listing.images:
        require_part(path, path.parent)
    with track_files_read() as parts:
        first = open_scenes(listing.images[0], labels)[0]
    already_read = {path.absolute() for path in parts}
    if all(path.absolute() in already_read for path in listing.images):  # the parts of one OME-TIFF
        return with_notes(first, *listing.notes)

    arrays = _FolderArrays(listing.images, first, labels)
    # Fail early: the smallest and the largest file are the likeliest to be truncated or of another shape.
    sizes = [path.stat().st_size for path in listing.images]
    for number in {int(np.argmin(sizes)), int(np.argmax(sizes))}:
        arrays[number]
    names = [_name_stack_axis(name, names_of(first.axes)) for name in listing.names]
    stack = _stack_images(first, arrays, listing.shape, names)
    return replace(
        stack,
        axes=tuple(map(fill_axis_defaults, stack.axes)),
        recipe=None,
        notes=(*first.notes, *listing.notes),
    )


def _name_stack_axis(name: str, file_axes: str) -> str:
    """Return the name for an axis across a folder's files: "q" (other) if the files have such an axis themselves."""
    if name == UNNAMED and file_axes == UNNAMED * 2:
        return UNNAMED
    if name in file_axes or (name == UNNAMED and "z" in file_axes):
        return "q"
    return name


class _FolderArrays:
    """The arrays of a folder's files, each opened when it is asked for."""

    def __init__(self, paths: Sequence[Path], first: NamedImage, labels: bool) -> None:
        self._paths = [path.absolute() for path in paths]
        self._labels = labels
        self._shape = first.data.shape
        self._dtype = first.data.dtype
        self._known: dict[int, FileArray] = {}

    def __getitem__(self, number: int) -> Any:
        if number in self._known:
            return self._known[number]
        path = self._paths[number]
        data = open_scenes(path, self._labels)[0].data
        if data.shape != self._shape or not np.can_cast(data.dtype, self._dtype):
            raise InputError(
                f"{path.name} has {data.shape} values of {data.dtype}, but {self._paths[0].name} has "
                f"{self._shape} of {self._dtype}; move it out of the folder."
            )
        if isinstance(data, FileArray) and data.is_mapped:  # and so holds neither values nor an open file
            self._known[number] = data
        return data


def _select_scene(scenes: list[NamedImage], scene: int | None, path: Path) -> list[NamedImage]:
    if scene is not None and not 0 <= scene < len(scenes):
        raise InputError(f"{path.name} has no scene {scene}; give a number from 0 to {len(scenes) - 1}.")
    return scenes if scene is None else [scenes[scene]]


def _stack_scenes_if_alike(content: FileContent) -> list[NamedImage]:
    """Return the scenes as one stack, if they have one shape, type and calibration."""
    first, *others = content.scenes

    def kind_of(image: NamedImage) -> Any:
        steps = [(axis.name, f"{axis.step:.6g}", axis.unit) for axis in image.axes]
        return image.data.shape, image.data.dtype, steps

    if not others or not content.are_alike or any(kind_of(other) != kind_of(first) for other in others):
        return content.scenes
    name = "p" if content.are_separate or "z" in names_of(first.axes) else UNNAMED
    return [_stack_images(first, [scene.data for scene in content.scenes], (len(content.scenes),), [name])]


def _stack_images(first: NamedImage, parts: Any, stack: tuple[int, ...], names: list[str]) -> NamedImage:
    """Return the arrays `parts` as a lazy stack of the shape `stack`, with new axes `names` before those of `first`."""
    axes: tuple[Axis, ...] = (*map(make_valid_axis, names), *first.axes)
    direction = None
    if first.direction is not None:
        direction = np.eye(len(axes))
        direction[len(stack) :, len(stack) :] = first.direction
    return replace(first, data=StackedArray(parts, stack), axes=axes, direction=direction, _coarser=())


def _check_numbers(image: NamedImage, name: str) -> None:
    if np.dtype(image.data.dtype).kind not in "biufc" or not image.axes or not math.prod(image.data.shape):
        raise InputError(f"{name} holds no image of numbers; choose another.")

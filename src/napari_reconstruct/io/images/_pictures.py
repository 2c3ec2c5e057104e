"""PNG and JPEG files, and the EXIF and TIFF orientation tag."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError, make_note, require_memory
from .._axes import make_valid_axis, names_of
from .._files import MAX_COMPRESSION_RATIO, check_declared_size, starts_with
from .._image import NamedImage, channel_axis, header_of, reorder_axes, with_notes
from .._stream import Stream
from ._record import RECORD_KEY, FileContent, StoredImage, assign_slots, make_record

ORIENTATION_TAG = 274

# For each value of the tag: whether to transpose, and which axes to flip afterwards.
_ORIENTATIONS = {
    2: (False, "x"),
    3: (False, "yx"),
    4: (False, "y"),
    5: (True, ""),
    6: (True, "x"),
    7: (True, "yx"),
    8: (True, "y"),
}

PNG_START = b"\x89PNG"
JPEG_START = b"\xff\xd8\xff"
_MIN_GREY_LEVELS = 64  # in the values' range, for rounding to keep their detail
_OVERSHOOT = 0.1  # of the scale, by which ringing may pass its ends and be clipped


def apply_orientation(image: NamedImage, orientation: int) -> NamedImage:
    """Return the image transposed and flipped as its orientation tag asks, with a note if it changed."""
    if orientation not in _ORIENTATIONS:
        return image
    swaps, reversed_names = _ORIENTATIONS[orientation]
    names = names_of(image.axes)
    data = np.asarray(image.data)
    axes = list(image.axes)
    y = names.index("y")
    x = names.index("x")
    if swaps:
        data = data.swapaxes(y, x)
        axes[y], axes[x] = replace(axes[x], name="y"), replace(axes[y], name="x")
    data = np.ascontiguousarray(np.flip(data, tuple(map(names.index, reversed_names))))
    return with_notes(
        replace(image, data=data, axes=tuple(axes), _coarser=()),
        make_note("turned-upright", "The image was rotated or flipped upright, as its orientation tag asks."),
    )


def read_picture(path: Path, indexed: bool) -> FileContent:
    """Return the picture as a viewer shows it. With `indexed`, a palette is not applied."""
    from PIL import JpegImagePlugin, PngImagePlugin

    is_png = not starts_with(path, JPEG_START)
    # Opened by their own classes, because Image.open refuses large mosaics whatever memory there is.
    with (PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile)(path) as picture:
        check_declared_size(path, picture.size[::-1], np.uint8, MAX_COMPRESSION_RATIO)
        require_memory(
            16 * picture.width * picture.height, f"Reading {path.name}", "convert it to TIFF or Zarr"
        )
        data = _read_16_bit_colour(path) if is_png and picture.mode in ("RGB", "RGBA", "LA") else None
        data = _read_pixels(picture, indexed) if data is None else data
        image = NamedImage(data, tuple(map(make_valid_axis, "yxs"[: data.ndim])))
        return FileContent(
            [apply_orientation(image, picture.getexif().get(ORIENTATION_TAG, 1))],
            picture.info.get(RECORD_KEY),
        )


def write_png(path: Path, image: NamedImage) -> list[Diagnostic]:
    import png

    stored = _arrange_for_png(image)
    shape = stored.image.data.shape
    pixels, notes = _quantize(Stream.of(stored.image.data).whole(), header_of(image).whole_numbers)
    planes = shape[2] if len(shape) == 3 else 1
    writer = png.Writer(
        *shape[1::-1], greyscale=planes < 3, alpha=planes % 2 == 0, bitdepth=8 * pixels.itemsize
    )
    with path.open("w+b") as file:
        writer.write(file, pixels.reshape(len(pixels), -1))
        file.seek(0)
        header, *chunks = png.Reader(bytes=file.read()).chunks()
        file.seek(0)
        png.write_chunks(
            file, [header, (b"tEXt", f"{RECORD_KEY}\0{make_record(image, stored)}".encode()), *chunks]
        )
    return notes


def _read_pixels(picture: Any, indexed: bool) -> np.ndarray:
    if picture.mode == "CMYK" or (picture.mode == "P" and not indexed):
        picture = picture.convert("RGBA" if "transparency" in picture.info else "RGB")
    return np.array(picture)


def _read_16_bit_colour(path: Path) -> np.ndarray | None:
    """Return the pixels if they have 16 bits, of which Pillow would keep 8."""
    import png

    with path.open("rb") as file:
        width, height, rows, facts = png.Reader(file=file).read()
        return np.array(list(rows), np.uint16).reshape(height, width, -1) if facts["bitdepth"] == 16 else None


def _arrange_for_png(image: NamedImage) -> StoredImage:
    """Return the image as rows, columns and up to four samples. Two channels would pass for grey and alpha."""
    stored = assign_slots(image, "yxc", {"s": "c"})
    channel = channel_axis(image)
    shape = stored.image.data.shape
    if channel is None:
        sample_counts = [1]
    elif image.axes[channel].name == "c" and channel != 2:
        sample_counts = [1, 3, 4]
    else:
        sample_counts = [1, 2, 3, 4]
    if stored.extra or (len(shape) == 3 and shape[2] not in sample_counts):
        raise InputError(f"PNG cannot hold an image of shape {image.data.shape}; write it as .tif or .zarr.")
    names = "yxs"[: len(shape)] if shape[2:] != (1,) else "yx"
    picture = reorder_axes(stored.image, list(range(len(names))))
    return StoredImage(
        NamedImage(picture.data, tuple(map(make_valid_axis, names))), stored.order[: len(names)], 0
    )


def _quantize(values: np.ndarray, whole_numbers: str) -> tuple[np.ndarray, list[Diagnostic]]:
    """Return the values as uint8 or uint16, and a note if they changed.

    They are rounded if they came from such integers or span enough grey levels, and otherwise rescaled to 16 bits.
    """
    if values.dtype.name in ("uint8", "uint16"):
        return values, []
    values = np.nan_to_num(
        np.abs(values) if values.dtype.kind == "c" else values.astype(float), posinf=0, neginf=0
    )
    low = values.min()
    high = values.max()
    if whole_numbers in ("uint8", "uint16"):
        top = np.iinfo(whole_numbers).max
    elif high - low >= _MIN_GREY_LEVELS and low > -_OVERSHOOT * high and high < (1 + _OVERSHOOT) * 65535:
        top = 255 if high < (1 + _OVERSHOOT) * 255 else 65535
    else:
        note = make_note(
            "png-rescaled",
            f"PNG holds whole numbers, so {low:.6g} to {high:.6g} became 0 to 65535; .tif keeps the values.",
        )
        return np.rint((values - low) / (high - low or 1) * 65535).astype(np.uint16), [note]
    note = make_note(
        "png-rounded", f"PNG holds whole numbers, so the values were rounded to 0 to {top}; .tif keeps them."
    )
    return np.clip(np.rint(values), 0, top).astype(np.min_scalar_type(top)), [note]

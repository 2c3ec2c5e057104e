"""PNG and JPEG files."""

from pathlib import Path

import numpy as np

from ...algorithms.core._errors import InputError
from ...algorithms.core._memory import require_memory
from .._files import MOST_COMPRESSION, check_claim, ending
from .._image_file import RECORD_KEY, Geometry, ImageFile, Stream


def read_picture(path: Path) -> ImageFile:
    import png
    from PIL import JpegImagePlugin, PngImagePlugin

    is_png = ending(path) == ".png"
    # Opened by their own classes, because Image.open refuses large mosaics whatever memory there is.
    with (PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile)(path) as picture:
        check_claim(path, picture.size[::-1], np.uint8, MOST_COMPRESSION)
        require_memory(
            16 * picture.width * picture.height, f"Reading {path.name}", "convert it to TIFF or Zarr"
        )
        record = picture.info.get(RECORD_KEY)
        with path.open("rb") as file:
            if (
                is_png and picture.mode in ("RGB", "RGBA") and file.read(25)[24] == 16
            ):  # Pillow keeps 8 bits of colour
                file.seek(0)
                rows = png.Reader(file=file).read()[2]
                data = np.array(list(rows), np.uint16).reshape(picture.height, picture.width, -1)
            else:
                data = np.array(picture.convert("RGB") if picture.mode in ("P", "CMYK") else picture)
    return ImageFile(data, Geometry.plain(2), 2 if data.ndim == 3 else None).with_record(record)


def write_png(path: Path, image: ImageFile) -> str | None:
    import png

    stream = Stream.of(image.data)
    is_colour = stream.ndim == 3 and image.channel_axis in (-1, 2) and stream.shape[2] <= 4
    if stream.ndim != 2 and not is_colour:
        raise InputError(f"PNG cannot hold an image of shape {stream.shape}; write it as .tif or .zarr.")
    pixels, note = _as_integers(stream.whole())
    planes = pixels.shape[2] if is_colour else 1
    writer = png.Writer(
        *pixels.shape[1::-1], greyscale=planes < 3, alpha=planes % 2 == 0, bitdepth=8 * pixels.itemsize
    )
    with path.open("w+b") as file:
        writer.write(file, pixels.reshape(len(pixels), -1))
        file.seek(0)
        header, *chunks = png.Reader(bytes=file.read()).chunks()
        file.seek(0)
        png.write_chunks(file, [header, (b"tEXt", f"{RECORD_KEY}\0{image.record()}".encode()), *chunks])
    return note


def _as_integers(values: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Return 8 or 16 bits, on the values' own scale unless rounding would flatten them."""
    if values.dtype.name in ("uint8", "uint16"):
        return values, None
    values = np.nan_to_num(
        np.abs(values) if values.dtype.kind == "c" else values.astype(float), posinf=0, neginf=0
    )
    low, high = values.min(), values.max()
    if high - low >= 64 and low > -0.1 * high and high < 1.1 * 65535:
        top = 255 if high < 1.1 * 255 else 65535
        note = f"PNG holds whole numbers, so the values were rounded to 0 to {top}; .tif keeps them."
        return np.clip(np.rint(values), 0, top).astype(np.min_scalar_type(top)), note
    note = f"PNG holds whole numbers, so {low:.6g} to {high:.6g} became 0 to 65535; .tif keeps the values."
    return np.rint((values - low) / (high - low or 1) * 65535).astype(np.uint16), note

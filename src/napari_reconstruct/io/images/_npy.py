"""NumPy's files as images. They hold values alone, in the image's own order of axes."""

from pathlib import Path

import numpy as np

from ...algorithms.core import Diagnostic
from .._arrays import open_npy
from .._image import NamedImage
from .._stream import Stream
from ._record import Content


def read_npy_image(path: Path, indexed: bool) -> Content:
    return Content([NamedImage(open_npy(path))])


def write_npy(path: Path, image: NamedImage) -> list[Diagnostic]:
    stream = Stream.of(image.data)
    header = {
        "descr": np.lib.format.dtype_to_descr(stream.dtype),
        "fortran_order": False,
        "shape": stream.shape,
    }
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(np.ascontiguousarray(block, stream.dtype).data for block in stream.blocks(path))
    return []

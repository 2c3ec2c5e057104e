"""MRC files of electron microscopy: volumes, and stacks of images such as tilt series."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import InputError
from .._axes import UNSTATED, make_valid_axis
from .._files import file_ending
from .._image import NamedImage
from .._lazy import map_raw_array
from ._record import FileContent

MRC_ENDINGS = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali")

_IMOD_STAMP = 1146047817
_MODE_BYTES = {0: 1, 1: 2, 2: 4, 4: 8, 6: 2, 12: 2}
_STACK_ENDINGS = (".mrcs", ".st", ".ali")
_HEADER_BYTES = 1024
_BIG_ENDIAN_STAMP = b"\x11\x11"


def is_mrc(path: Path) -> bool:
    """Tell whether a file is MRC. Early ones lack the MAP stamp, but their header's sizes add up to the file's."""
    with path.open("rb") as file:
        start = file.read(212)
    if start[208:211] == b"MAP":
        return True
    for order in "<>":
        *sizes, mode = (numbers := np.frombuffer(start, order + "i4").tolist())[:4]
        length = _HEADER_BYTES + numbers[23] + math.prod(sizes) * _MODE_BYTES.get(mode, 0)
        if min(sizes) > 0 and mode in _MODE_BYTES and 0 <= path.stat().st_size - length < _HEADER_BYTES:
            return True
    return False


def mrc_header(path: Path) -> Any:
    """Return the header as a record. mrcfile's own reader would allocate whatever the extended header claims."""
    from mrcfile.dtypes import HEADER_DTYPE

    with path.open("rb") as file:
        raw = file.read(_HEADER_BYTES)
    if len(raw) < _HEADER_BYTES:
        raise InputError(f"{path.name} is too short for an MRC header; it is truncated, so copy it again.")
    headers = [
        np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order)).reshape(()).view(np.recarray) for order in "<>"
    ]
    if raw[212:214] == _BIG_ENDIAN_STAMP:
        headers.reverse()
    # Some programs write the wrong stamp, which the mode gives away.
    header = next((each for each in headers if int(each.mode) in _MODE_BYTES), headers[0])
    if not 0 <= header.nsymbt <= path.stat().st_size - _HEADER_BYTES:
        raise InputError(
            f"{path.name} claims an extended header of {int(header.nsymbt):,} bytes, which it cannot hold; "
            "it is damaged or truncated, so copy it again."
        )
    return header


def read_mrc(path: Path, indexed: bool) -> FileContent:
    from mrcfile.utils import data_dtype_from_header, data_shape_from_header

    header = mrc_header(path)
    shape = data_shape_from_header(header)
    data = map_raw_array(
        path,
        header.nbytes + int(header.nsymbt),
        np.uint8 if _has_unsigned_bytes(header) else data_dtype_from_header(header),
        shape,
    )
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    names = ["xyz"[i - 1] for i in order] if sorted(order) == [1, 2, 3] else list("zyx")
    axes = []
    for name, start in zip(names, (header.nzstart, header.nystart, header.nxstart), strict=True):
        count = int(header[f"m{name}"])
        step = float(f"{float(header.cella[name]) / count:.7g}") if count else UNSTATED
        # Programs use either the origin, or the number of the first voxel.
        axes.append(make_valid_axis(name, step, "Å", float(header.origin[name]) or int(start) * step))
    if header.ispg == 0 and (header.mz <= 1 or file_ending(path) in _STACK_ENDINGS):
        axes[0] = make_valid_axis("q")
    return FileContent([NamedImage(data, (make_valid_axis("q"), *axes)[-len(shape) :])])


def _has_unsigned_bytes(header: Any) -> bool:
    """Tell whether mode 0 means uint8. The standard says int8, but not every program follows it."""
    if header.mode != 0:
        return False
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, count=2, offset=152)
    if stamp == _IMOD_STAMP:  # IMOD's bytes are unsigned unless a flag says otherwise
        return not flags & 1
    return bool(header.dmax > 127)

"""NIfTI files. Axes stay in the file's order, and its affine becomes the geometry."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core._errors import InputError
from .._files import MOST_COMPRESSION, check_claim, ending
from .._image_file import RECORD_KEY, Geometry, ImageFile, Stream, short_unit
from .._lazy import lazy

_COMMENT = 6
_UNITS = {"m": "meter", "mm": "mm", "um": "micron"}


def read_nifti(path: Path) -> ImageFile:
    import nibabel

    file = nibabel.load(path)
    check_claim(path, file.shape, file.get_data_dtype(), MOST_COMPRESSION if ending(path) == ".nii.gz" else 1)
    array, ndim = lazy(_open, path, "", file.dataobj), len(file.shape)
    if (file.dataobj.slope, file.dataobj.inter) != (1, 0):
        array.dtype = np.promote_types(array.dtype, np.float32)
    spatial = min(ndim, 3)
    matrix = np.diag(np.array([step or 1 for step in file.header.get_zooms()], float))
    if np.linalg.det(file.affine[:spatial, :spatial]):
        matrix[:spatial, :spatial] = file.affine[:spatial, :spatial]
    spacing, origin = (
        np.linalg.norm(matrix, axis=0),
        [*file.affine[:spatial, 3].tolist(), *[0.0] * (ndim - spatial)],
    )
    geometry = Geometry(
        tuple(spacing.tolist()),
        tuple(origin),
        short_unit(file.header.get_xyzt_units()[0]),
        (matrix / spacing).tolist(),
    )
    comments = [
        extension.content.decode(errors="replace")
        for extension in file.header.extensions
        if extension.get_code() == _COMMENT
    ]
    record = next((text.removeprefix(RECORD_KEY) for text in comments if text.startswith(RECORD_KEY)), None)
    stored = ImageFile(array.loaded_if_small(), geometry).with_record(record)
    # Tools that move an image keep its comments, so the header has the last word on where it lies.
    return (
        stored if stored.channel_axis is not None else ImageFile(stored.data, geometry, None, stored.recipe)
    )


def write_nifti(path: Path, image: ImageFile, packed: bool) -> None:
    import nibabel

    data, geometry = Stream.of(image.data).whole(), image.geometry
    if data.ndim > 7:
        raise InputError("NIfTI holds at most 7 axes; write the image as .tif or .zarr.")
    spatial, affine = min(len(geometry.spacing), 3), np.eye(4)
    affine[:spatial, :spatial], affine[:spatial, 3] = (
        geometry.matrix[:spatial, :spatial],
        geometry.origin[:spatial],
    )
    if not np.linalg.det(affine):
        affine[:spatial, :spatial] = np.diag(geometry.spacing[:spatial])
    data = data.astype({"bool": np.uint8, "float16": np.float32}.get(data.dtype.name, data.dtype), copy=False)
    file = (nibabel.Nifti1Image if max(data.shape) < 2**15 else nibabel.Nifti2Image)(
        data, affine, dtype=data.dtype
    )
    file.set_qform(affine, "aligned")
    file.header.set_xyzt_units(_UNITS.get(geometry.unit))
    file.header["pixdim"][4 : 1 + len(geometry.spacing)] = geometry.spacing[3:]
    file.header.extensions.append(
        nibabel.nifti1.Nifti1Extension(_COMMENT, (RECORD_KEY + image.record()).encode())
    )
    with gzip.open(path, "wb", compresslevel=1) if packed else path.open("wb") as stream:
        file.to_stream(stream)


def _open(path: Path, _: str) -> Any:
    import nibabel

    return nibabel.load(path, mmap=False).dataobj

"""NIfTI files. Their axes are x, y, z, time and a vector, in that order, and the affine places the first three."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError, make_note
from .._axes import UNSTATED, common_unit, convert_axis, make_valid_axis, names_of, unit_factor
from .._files import MAX_COMPRESSION_RATIO, check_declared_size, file_ending
from .._image import Header, NamedImage, header_of
from .._lazy import ArraySpec, FileArray, transpose_lazily
from .._stream import Stream
from ._record import RECORD_KEY, FileContent, assign_slots, make_record

_SLOTS = "xyztcpq"
_FALLBACK_SLOTS = {"p": "tcpq", "q": "tcqp", "s": "cpq"}
_COMMENT_EXTENSION = 6
_XFORM_ALIGNED = 2
_UNITS = {"m": "meter", "mm": "mm", "um": "micron", "s": "sec", "ms": "msec", "us": "usec"}
_SPECTRAL = ("hz", "ppm", "rads")  # the fourth axis is then no time


def is_nifti(path: Path) -> bool:
    with gzip.open(path) if file_ending(path) == ".nii.gz" else path.open("rb") as file:
        start = file.read(348)
    return b"n+1" in start[344:] or start[4:7] == b"n+2"


def read_nifti(path: Path, indexed: bool) -> FileContent:
    import nibabel

    file = nibabel.load(path)
    header = file.header
    ndim = len(file.shape)
    check_declared_size(
        path,
        file.shape,
        file.get_data_dtype(),
        MAX_COMPRESSION_RATIO if file_ending(path) == ".nii.gz" else 1,
    )
    length_unit, time_unit = _read_units(header)
    names = _SLOTS[:ndim].replace("t", "q") if time_unit in _SPECTRAL else _SLOTS[:ndim]
    matrix, from_plane = _split_slice_affine(file.affine) if ndim == 2 else (file.affine, None)
    spatial = min(ndim, 3)
    direction = np.eye(ndim)
    block = matrix[:spatial, :spatial]
    if not np.linalg.det(block):
        block = np.diag([step or 1.0 for step in header.get_zooms()[:spatial]])
    steps = np.linalg.norm(block, axis=0)
    direction[:spatial, :spatial] = block / steps
    axes = [make_valid_axis(names[i], steps[i], length_unit, matrix[i, 3]) for i in range(spatial)]
    axes += [
        make_valid_axis(name, header.get_zooms()[3], time_unit, header["toffset"]) for name in names[3:4]
    ]
    axes += [make_valid_axis(name, UNSTATED) for name in names[4:]]

    data = _open_lazily(path, file)
    if data.ndim > ndim:
        axes = [*axes, make_valid_axis("s")]
        direction = np.pad(direction, (0, 1))
        direction[-1, -1] = 1
    codes = int(header["qform_code"]), int(header["sform_code"])
    metadata = Header(
        nifti_codes=codes,
        to_qform=_compute_sform_to_qform(header) if all(codes) else None,
        from_plane=from_plane,
    )
    comments = (
        extension.content.decode(errors="replace")
        for extension in header.extensions
        if extension.get_code() == _COMMENT_EXTENSION
    )
    record = next((text.removeprefix(RECORD_KEY) for text in comments if text.startswith(RECORD_KEY)), None)
    return FileContent([NamedImage(data, tuple(axes), direction, _header=metadata)], record)


def write_nifti(path: Path, image: NamedImage, packed: bool) -> list[Diagnostic]:
    import nibabel

    is_colour = image.data.dtype == np.uint8 and set(names_of(image.axes)) & set("cspq") == {"s"}
    slots = _SLOTS + "s" if is_colour else _SLOTS
    used = names_of(assign_slots(image, slots, _FALLBACK_SLOTS, "").image.axes).replace("s", "")
    stored = assign_slots(
        image, slots, _FALLBACK_SLOTS, needed=_SLOTS[: max(map(_SLOTS.index, used), default=0) + 1]
    )
    if stored.extra:
        raise InputError("NIfTI has too few axes for this image; write it as .ome.tif or .zarr.")
    is_colour = stored.image.axes[-1].name == "s"
    ndim = len(stored.order) - is_colour
    shape = stored.image.data.shape
    dtype = np.dtype(
        {"bool": "uint8", "float16": "float32"}.get(image.data.dtype.name, image.data.dtype.name)
    )

    header = _make_header(stored.image, dtype)
    header.extensions.append(
        nibabel.nifti1.Nifti1Extension(_COMMENT_EXTENSION, (RECORD_KEY + make_record(image, stored)).encode())
    )
    # x runs fastest in the file, but for the colours of one voxel.
    stream = Stream.of(
        transpose_lazily(stored.image.data, (*reversed(range(ndim)), *range(ndim, len(shape))))
    )
    with gzip.open(path, "wb", compresslevel=1) if packed else path.open("wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for block in stream.blocks(path):
            file.write(np.ascontiguousarray(block, dtype).reshape(-1).view(np.uint8).data)
    if ndim > 5:
        text = "Most programs cannot read NIfTI with over five axes; .ome.tif and .zarr suit this image."
        return [make_note("nifti-many-axes", text)]
    return stored.notes(image, ".ome.tif and .zarr keep them apart")


def _make_header(image: NamedImage, dtype: np.dtype) -> Any:
    """Return the header for an image whose axes are in NIfTI's order. Sizes beyond int16 need NIfTI-2."""
    import nibabel

    shape = image.data.shape
    is_colour = image.axes[-1].name == "s"
    ndim = len(shape) - is_colour
    header = (nibabel.Nifti1Header if max(shape) < 2**15 else nibabel.Nifti2Header)()
    header.set_data_shape(shape[:ndim])
    header.set_data_dtype(("RGB" if shape[-1] == 3 else "RGBA") if is_colour else dtype)
    if ndim == 5:
        header.set_intent("vector")
    _write_geometry(header, image)
    return header


def _read_units(header: Any) -> tuple[str, str]:
    try:
        return header.get_xyzt_units()
    except KeyError:  # a code that the standard lacks
        return "", ""


def _open_lazily(path: Path, file: Any) -> Any:
    proxy = file.dataobj
    if proxy.dtype.names:  # red, green, blue and perhaps alpha
        return FileArray(ArraySpec((*file.shape, len(proxy.dtype.names)), np.uint8), _read_colours, path)
    is_scaled = (proxy.slope, proxy.inter) != (1, 0)
    dtype = np.promote_types(proxy.dtype, np.float32) if is_scaled else proxy.dtype
    return FileArray(ArraySpec(file.shape, dtype), _open, path)


def _open(path: Path) -> Any:
    import nibabel

    # Keep a gzipped file open, since each reopening decompresses it from the start.
    return nibabel.load(path, mmap=False, keep_file_open=file_ending(path) == ".nii.gz").dataobj


def _read_colours(path: Path) -> np.ndarray:
    voxels = _open(path).get_unscaled()
    return np.stack([voxels[name] for name in voxels.dtype.names], axis=-1)


def _split_slice_affine(affine: np.ndarray) -> tuple[np.ndarray, list[list[float]] | None]:
    """Factor a single slice's affine into an in-plane affine, and the 4 x 4 matrix from that plane to the scanner."""
    frame = np.eye(4)
    if np.any(affine[2, :2]):
        rotation, triangle = np.linalg.qr(affine[:3, :3])
        frame[:3, :3] = rotation * np.where(np.diag(triangle) < 0, -1, 1)
    frame[:3, 3] = frame[:3, 2] * (frame[:3, 2] @ affine[:3, 3])
    if np.linalg.det(affine):
        frame[:3, 2] = affine[:3, 2]  # the slice's thickness
    return np.linalg.solve(frame, affine), frame.tolist()


def _compute_sform_to_qform(header: Any) -> list[list[float]] | None:
    """Return the matrix from the sform's space to the qform's, or None if they agree or the sform is singular."""
    qform = header.get_qform()
    sform = header.get_sform()
    if np.allclose(qform, sform, atol=1e-4) or not np.linalg.det(sform):
        return None
    return (qform @ np.linalg.inv(sform)).tolist()


def _write_geometry(header: Any, image: NamedImage) -> None:
    """Set the header's affines, steps and units, in the nearest units that NIfTI has."""
    metadata = header_of(image)
    names = names_of(image.axes)
    length_unit = common_unit(image.axes)
    if length_unit and length_unit not in _UNITS:
        length_unit = "um" if unit_factor(length_unit, "mm") < 1 else "mm"
    spatial = min(len(names.replace("s", "")), 3)
    scale = np.diag([*(unit_factor(axis.unit, length_unit) for axis in image.axes), 1.0])
    scaled = scale @ image.affine
    affine = np.eye(4)
    affine[:spatial, :spatial] = scaled[:spatial, :spatial]
    affine[:spatial, 3] = scaled[:spatial, -1]
    if not np.linalg.det(affine):
        affine[:spatial, :spatial] = np.diag(
            [step or 1.0 for step in np.linalg.norm(scaled[:, :spatial], axis=0)]
        )
    if spatial == 2 and metadata.from_plane:
        affine = metadata.from_plane @ affine
    qform_code, sform_code = metadata.nifti_codes or (_XFORM_ALIGNED, _XFORM_ALIGNED)
    header.set_sform(affine, sform_code)
    header.set_qform(metadata.to_qform @ affine if metadata.to_qform else affine, qform_code)
    time_unit = None
    if "t" in names:
        axis = image.axes[3] if image.axes[3].unit in _UNITS else convert_axis(image.axes[3], "s")
        header["pixdim"][4] = axis.step
        header["toffset"] = axis.origin
        time_unit = _UNITS.get(axis.unit)
    header.set_xyzt_units(_UNITS.get(length_unit), time_unit)

"""The reader of ISMRMRD files: the XML header and the acquisitions, converted for `assemble_kspace`."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...algorithms.core import InputError, require_memory
from .._acquisitions import HEAD, EncodingHeader, Readouts, Role, Space
from .._arrays import groups_in
from .._files import MAX_COMPRESSION_RATIO, check_declared_size
from .._measurements import KSpace
from ._readouts import assemble_kspace

_FRAME_COUNTERS = ("set", "contrast", "phase", "repetition", "slice")
_PHASE_STABILISATION = (30, 31)  # flags for which the library has no names in all its releases


def has_readouts(file: Any) -> bool:
    return _find_dataset_group(file) is not None


def read_ismrmrd(path: Path, file: Any) -> KSpace:
    """Return the scan in the first encoding space of an open file."""
    group = _find_dataset_group(file)
    check_declared_size(path, group["data"].shape, group["data"].dtype, MAX_COMPRESSION_RATIO)
    require_memory(2 * path.stat().st_size, f"Reading {path.name}", "split it by slice or repetition")
    encoding = _parse_encoding(ElementTree.fromstring(np.ravel(group["xml"][()])[0]), path)
    stored = group["data"][()]
    heads = _convert_heads(stored["head"])
    values = stored["data"]
    positions = stored["traj"]
    counts = heads["count"]
    columns = stored["head"]["trajectory_dimensions"]
    is_imaging = heads["role"] <= Role.IMAGE_AND_CALIBRATION
    has_positions = bool((columns[is_imaging] >= 2).all())
    is_whole = np.fromiter(map(len, values), int) == 2 * heads["coils"] * counts
    if has_positions:
        is_whole &= ~is_imaging | (np.fromiter(map(len, positions), int) == columns * counts)
    if not is_whole.all():
        raise InputError(
            f"Readout {np.argmin(is_whole)} of {path.name} does not have the size that it states; convert it again."
        )
    readouts = Readouts(
        heads,
        lambda i: values[i].view(np.complex64).reshape(-1, counts[i]),
        (lambda i: positions[i].reshape(counts[i], -1)) if has_positions else None,
    )
    return assemble_kspace(readouts, encoding, path.name)


def _find_dataset_group(file: Any) -> Any:
    return next((group for group in groups_in(file, 1) if "xml" in group and "data" in group), None)


def _parse_encoding(header: ElementTree.Element, path: Path) -> EncodingHeader:
    def text(*tags: str, within: ElementTree.Element | None = None) -> str:
        parent = header if within is None else within
        return (parent.findtext("/".join(f"{{*}}{tag}" for tag in tags)) or "").strip().lower()

    def space(tag: str) -> Space | None:
        matrix, field = (
            np.array([float(text(tag, part, axis, within=first) or 0) for axis in "xyz"])
            for part in ("matrixSize", "fieldOfView_mm")
        )
        if not (np.isfinite(matrix).all() and 0 < matrix[0] <= matrix.max() < 2**31):
            return None
        matrix = np.maximum(matrix, 1).astype(int)
        field[2] = field[2] if field[2] > 0 else matrix[2]
        return Space(matrix, field if np.isfinite(field).all() and field.min() > 0 else None)

    first = header.find("{*}encoding")
    if first is None:
        raise InputError(f"The header of {path.name} describes no encoding; convert it again.")
    line, partition = (
        text("encodingLimits", f"kspace_encoding_step_{i}", "center", within=first) for i in (1, 2)
    )
    return EncodingHeader(
        text("trajectory", within=first),
        space("encodedSpace"),
        space("reconSpace"),
        (int(float(line)) if line else None, int(float(partition)) if partition else None),
        text("parallelImaging", "calibrationMode", within=first) in ("separate", "external"),
        # The converter passes on Siemens' samples and directions as they are.
        is_mirrored="siemens" in text("acquisitionSystemInformation", "systemVendor"),
        slices_at_once=int(text("parallelImaging", "multiband", "multiband_factor", within=first) or 1),
    )


def _convert_heads(stored: np.ndarray) -> np.ndarray:
    """Return ISMRMRD's acquisition headers as `HEAD` records. The first role whose flags are set holds."""
    import ismrmrd

    def has(*flags: int) -> np.ndarray:
        return stored["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0

    is_other = has(
        ismrmrd.ACQ_IS_NAVIGATION_DATA,
        ismrmrd.ACQ_IS_HPFEEDBACK_DATA,
        ismrmrd.ACQ_IS_DUMMYSCAN_DATA,
        ismrmrd.ACQ_IS_RTFEEDBACK_DATA,
        ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA,
        *_PHASE_STABILISATION,
    )
    roles = {
        Role.NOISE: has(ismrmrd.ACQ_IS_NOISE_MEASUREMENT),
        Role.PHASE_CORRECTION: has(ismrmrd.ACQ_IS_PHASECORR_DATA),
        Role.OTHER: is_other | (stored["encoding_space_ref"] != 0),
        Role.IMAGE_AND_CALIBRATION: has(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING),
        Role.CALIBRATION: has(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION),
    }
    heads = np.zeros(len(stored), HEAD)
    counters = stored["idx"]
    heads["number"] = np.arange(len(stored))
    heads["role"] = np.select(list(roles.values()), list(roles), Role.IMAGE)
    heads["is_reversed"] = has(ismrmrd.ACQ_IS_REVERSE)
    heads["coils"] = stored["active_channels"]
    heads["count"] = stored["number_of_samples"]
    heads["discard"] = np.c_[stored["discard_pre"], stored["discard_post"]]
    heads["centre"] = stored["center_sample"]
    heads["step"] = np.c_[counters["kspace_encode_step_1"], counters["kspace_encode_step_2"]]
    heads["frame"] = np.stack([counters[name] for name in _FRAME_COUNTERS], axis=1)
    heads["place"] = np.stack(
        [stored[name] for name in ("read_dir", "phase_dir", "slice_dir", "position")], axis=1
    )
    return heads

"""k-space in Siemens twix files, from VB to XA.

twixtools supplies the layout of the blocks and parses the protocol. The walk from block to block is ours, because
its own prints, and reads on past the end of a truncated file.
"""

import re
import struct
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError, Notes
from .._acquisitions import HEAD, EncodingHeader, Readouts, Role, Space
from .._files import translate_read_errors
from .._measurements import KSpace, Picks
from ._constants import MIN_IMPLIED_OVERSAMPLING
from ._readouts import assemble_kspace

_FIRST_MEASUREMENT = 10240  # where it starts, after the table of a file that can hold several
_PROTOCOL = re.compile(rb"(Config|Dicom|Meas|MeasYaps)\0")
_CHANNEL_HEAD = 32  # bytes
_TRAJECTORIES = {2: "radial", 4: "spiral", 8: "BLADE"}
_VOLUME = 4  # ucDimension of a 3D scan
_IN_PLACE = (2, 128)  # ucRefScanMode where the calibration lines are part of the scan
_NON_IMAGING_FLAGS = (
    "RTFEEDBACK",
    "HPFEEDBACK",
    "REFPHASESTABSCAN",
    "PHASESTABSCAN",
    "SLICE_ACCEL_REFSCAN",
    "SLICE_ACCEL_PHASCOR",
    "RETRO_DUMMYSCAN",
    "noname60",
)


def is_twix(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(24)
    return _has_table(start) or bool(_PROTOCOL.match(start, 8))


def read_twix(path: Path, picks: Picks) -> KSpace:
    """Return the last measurement of the file, which is the scan itself; earlier ones adjust the scanner."""
    with translate_read_errors(path, "a Siemens twix file"):
        if not is_twix(path):
            raise InputError(
                f"{path.name} is no Siemens twix file; choose the scanner's raw data, meas_*.dat."
            )
        content = np.asarray(np.memmap(path, np.uint8, "r"))
        is_vd = _has_table(content[:24].tobytes())
        *earlier, last = _locate_measurements(content, is_vd, path)
        offsets, blocks = _scan_blocks(content, last, is_vd, path)
        protocol = _parse_protocol(content[last])
        encoding = _parse_encoding(protocol, path)
        heads = _convert_heads(offsets, blocks)
        notes = Notes(_check_protocol(protocol, blocks, is_vd))
        if earlier:
            notes.note(
                "measurement-chosen",
                f"The file holds {len(earlier) + 1} measurements, of which the last was read.",
            )
        for part in reversed(earlier):  # for a noise scan, as long as there is none of these coils
            coils = heads["coils"][heads["role"] <= Role.IMAGE_AND_CALIBRATION]
            if not np.isin(heads["coils"][heads["role"] == Role.NOISE], coils).any():
                others = _convert_heads(*_scan_blocks(content, part, is_vd, path))
                heads = np.r_[heads, others[others["role"] == Role.NOISE]]
        heads, encoding = _apply_center_counters(heads, blocks, encoding)
        kspace = assemble_kspace(
            Readouts(heads, _make_sample_reader(content, heads, is_vd)), encoding, path.name
        )
    return replace(kspace, notes=(*notes, *kspace.notes))


def _has_table(start: bytes) -> bool:
    """Tell whether the first 24 bytes begin a table of measurements, as files of VD and later (`is_vd`) have it."""
    if len(start) < 24:
        return False
    mark, count, first_offset = struct.unpack("<II8xQ", start)
    return mark < 10000 and 1 <= count <= 64 and first_offset == _FIRST_MEASUREMENT


def _make_truncation_error(path: Path) -> InputError:
    return InputError(f"{path.name} ends before its scan does; it is truncated or damaged, so copy it again.")


def _locate_measurements(content: np.ndarray, is_vd: bool, path: Path) -> list[slice]:
    """Return the range of bytes of each measurement."""
    from twixtools.hdr_def import MultiRaidFileHeader

    if not is_vd:
        return [slice(0, len(content))]
    if len(content) <= _FIRST_MEASUREMENT:
        raise _make_truncation_error(path)
    table = np.frombuffer(content, MultiRaidFileHeader, 1)[0]
    entries = table["entry"][: table["hdr"]["count_"]][["off_", "len_"]].tolist()
    return [slice(start, min(start + (length or len(content)), len(content))) for start, length in entries]


def _get_block_layout(is_vd: bool) -> tuple[np.dtype, int, int]:
    """Return the type of a block's head, and the bytes before all channels and before each."""
    from twixtools import mdh_def

    head = np.dtype(mdh_def.Scan_header if is_vd else mdh_def.VB17_header)
    return (head, head.itemsize, _CHANNEL_HEAD) if is_vd else (head, 0, head.itemsize)


def _make_flag_mask(*flags: str) -> int:
    from twixtools.mdh_def import mask_dict

    return sum(1 << mask_dict[flag] for flag in flags)


def _has_flag(blocks: np.ndarray, *flags: str) -> np.ndarray:
    return blocks["EvalInfoMask"] & np.uint64(_make_flag_mask(*flags)) != 0


def _scan_blocks(content: np.ndarray, part: slice, is_vd: bool, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return where each readout of a measurement starts, and its head."""
    head, before_all, before_each = _get_block_layout(is_vd)
    fields: Any = head.fields
    start = struct.Struct(f"<I{fields['EvalInfoMask'][1] - 4}xQHH")
    end_flag = _make_flag_mask("ACQEND")
    sync_flag = _make_flag_mask("SYNCDATA")
    offsets: list[int] = []
    offset = part.start + int.from_bytes(content[part][:4].tobytes(), "little")
    while offset + start.size <= part.stop:
        length, flags, count, coils = start.unpack_from(content.data, offset)
        if flags & end_flag:
            joined = b"".join(content[i : i + head.itemsize].data for i in offsets)
            return np.array(offsets, int), np.frombuffer(joined, head)
        if flags & sync_flag:
            length %= 2**25
        else:
            length = before_all + coils * (before_each + 8 * count) if coils else 0
            offsets.append(offset)
        if length < head.itemsize:
            break
        offset += length
    raise _make_truncation_error(path)


def _make_sample_reader(content: np.ndarray, heads: np.ndarray, is_vd: bool) -> Callable[[int], np.ndarray]:
    """Return the function from a readout's offset in the file to a view of its samples (coils, count)."""
    _, before_all, before_each = _get_block_layout(is_vd)
    shapes = {offset: (coils, count) for offset, coils, count in heads[["number", "coils", "count"]].tolist()}

    def values(offset: int) -> np.ndarray:
        shape = shapes[offset]
        first = offset + before_all + before_each
        return np.ndarray(shape, "<c8", content.data, first, (before_each + 8 * shape[1], 8))

    return values


def _convert_heads(offsets: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Return the measurement data headers (MDH) as `HEAD` records, numbered by their offsets in the file."""
    from scipy.spatial.transform import Rotation

    roles = {
        Role.NOISE: _has_flag(blocks, "NOISEADJSCAN"),
        Role.PHASE_CORRECTION: _has_flag(blocks, "PHASCOR"),
        Role.OTHER: _has_flag(blocks, *_NON_IMAGING_FLAGS),
        Role.IMAGE_AND_CALIBRATION: _has_flag(blocks, "PATREFANDIMASCAN"),
        Role.CALIBRATION: _has_flag(blocks, "PATREFSCAN"),
    }
    heads = np.zeros(len(blocks), HEAD)
    counters = blocks["Counter"]
    heads["number"] = offsets
    heads["is_reversed"] = _has_flag(blocks, "REFLECT")
    heads["role"] = np.select(list(roles.values()), list(roles), Role.IMAGE)
    heads["coils"] = blocks["UsedChannels"]
    heads["count"] = blocks["SamplesInScan"]
    heads["discard"] = np.c_[blocks["CutOff"]["Pre"], blocks["CutOff"]["Post"]]
    heads["centre"] = blocks["CenterCol"]
    heads["step"] = np.c_[counters["Lin"], counters["Par"]]
    heads["frame"] = np.stack([counters[name] for name in ("Set", "Eco", "Phs", "Rep", "Sli")], axis=1)
    heads["frame"][:, 0] += 2**16 * _number_free_counters(heads, counters)
    heads["place"][:, 3] = np.stack(
        [blocks["SliceData"]["SlicePos"][name] for name in ("Sag", "Cor", "Tra")], 1
    )
    quaternions = blocks["SliceData"]["Quaternion"].astype(float)
    if (is_rotation := np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.01).any():
        # The scalar comes first, and the matrix's columns are phase, readout and slice.
        rotations = Rotation.from_quat(quaternions[is_rotation], scalar_first=True).as_matrix()
        heads["place"][is_rotation, :3] = rotations.transpose(0, 2, 1)[:, [1, 0, 2]]
    return heads


def _number_free_counters(heads: np.ndarray, counters: np.ndarray) -> np.ndarray | int:
    """Return a number for the sequence's own counters, where they alone tell two readouts of a line apart."""
    free = np.stack([counters[f"Id{letter}"] for letter in "abcde"], axis=1)
    is_imaging = heads["role"] <= Role.IMAGE_AND_CALIBRATION
    if not free[is_imaging].any():
        return 0
    known = np.c_[heads["frame"], heads["step"], counters["Ave"], counters["Seg"], free][is_imaging]
    if len(np.unique(known, axis=0)) == len(np.unique(known[:, :-5], axis=0)):
        return 0
    return np.unique(free, axis=0, return_inverse=True)[1].ravel()


def _apply_center_counters(
    heads: np.ndarray, blocks: np.ndarray, encoding: EncodingHeader
) -> tuple[np.ndarray, EncodingHeader]:
    """Take the central line and partition from the first imaging readout, and count a reference's alike."""
    roles = heads["role"][: len(blocks)]
    centers = np.c_[blocks["CenterLin"], blocks["CenterPar"]].astype(int)
    if not (is_imaging := roles <= Role.IMAGE_AND_CALIBRATION).any():
        return heads, encoding
    line, partition = center = centers[np.argmax(is_imaging)]
    own = np.flatnonzero(roles == Role.CALIBRATION)
    heads["step"][own] += np.where(centers[own] > 0, center - centers[own], 0)
    return heads, replace(encoding, centre=(int(line), int(partition)))


def _parse_protocol(content: np.ndarray) -> dict[str, Any]:
    """Return the parts of a measurement's protocol by their names."""
    from twixtools.twixprot import parse_buffer

    size, count = struct.unpack_from("<II", content.data)
    text = content[:size].tobytes()
    offset = 8
    parts = {}
    for _ in range(count):
        end = text.index(b"\0", offset)
        name = text[offset:end].decode("latin1")
        (length,) = struct.unpack_from("<I", text, end + 1)
        offset = end + 5 + length
        if name in ("Meas", "MeasYaps"):
            parts[name] = parse_buffer(text[end + 5 : offset].decode("latin1"))
    return parts


def _get_number(protocol: dict[str, Any], key: str, default: float = 0) -> float:
    """Return the entry at a path such as ``MeasYaps.sPat.ucRefScanMode``. Protocols leave out what is zero."""
    entry: Any = protocol
    for part in key.split("."):
        entry = entry[0] if isinstance(entry, list) and entry else entry
        entry = entry.get(part) if isinstance(entry, dict) else None
    if isinstance(entry, str) and re.fullmatch("0x[0-9a-fA-F]+", entry):
        return int(entry, 16)
    return entry if isinstance(entry, int | float) and 0 < entry < 2**31 else default


def _parse_encoding(protocol: dict[str, Any], path: Path) -> EncodingHeader:
    """Return the encoded and the output space of a Cartesian protocol."""

    def number(key: str, default: float = 0) -> float:
        return _get_number(protocol, f"MeasYaps.{key}", default)

    if (code := int(number("sKSpace.ucTrajectory", 1))) != 1:
        raise InputError(
            f"{path.name} is a {_TRAJECTORIES.get(code, 'non-Cartesian')} scan, and twix files store no "
            "trajectory; convert it to ISMRMRD with the trajectory attached."
        )
    base = number("sKSpace.lBaseResolution")
    lines = number("sKSpace.lPhaseEncodingLines")
    field = np.array(
        [number(f"sSliceArray.asSlice.d{key}") for key in ("ReadoutFOV", "PhaseFOV", "Thickness")]
    )
    if not (base and lines and field.all()):
        raise InputError(
            f"The protocol of {path.name} states no matrix or field of view; choose an imaging scan."
        )
    is_volume = number("sKSpace.ucDimension") == _VOLUME
    partitions = number("sKSpace.lPartitions", 1) if is_volume else 1
    images = number("sKSpace.lImagesPerSlab", partitions) if is_volume else 1
    shape = np.array([base, base * field[1] / field[0], images])
    overscan = [_get_number(protocol, "Meas.flReadoutOSFactor", 2), 1.0, 1.0]
    encoded_axes = [(1, "Phase", lines)]
    if is_volume:
        encoded_axes.append((2, "Slice", partitions))
    for axis, word, count in encoded_axes:
        key = f"d{word}OversamplingForDialog"
        implied = count / (shape[axis] * number(f"sKSpace.d{word}Resolution", 1))
        stated = number(f"sKSpace.{key}") or _get_number(protocol, f"Meas.{key}")
        if stated:
            overscan[axis] = 1 + stated
        elif implied > MIN_IMPLIED_OVERSAMPLING:
            overscan[axis] = implied
    return EncodingHeader(
        "epi" if number("sFastImaging.lEPIFactor") > 1 else "cartesian",
        Space(np.rint([base * overscan[0], lines, partitions]).astype(int), field * overscan),
        Space(np.maximum(np.rint(shape), 1).astype(int), field),
        has_separate_reference=number("sPat.ucRefScanMode") not in _IN_PLACE,
        is_mirrored=True,  # the scanner goes from k-space to the image by the forward transform
        slices_at_once=int(number("sSliceAcceleration.lMultiBandFactor", 1)),
    )


def _check_protocol(protocol: dict[str, Any], blocks: np.ndarray, is_vd: bool) -> list[Diagnostic]:
    """Return warnings of what makes the protocol or the samples unreliable."""
    notes = Notes()
    if "pulseq" in str(protocol["MeasYaps"].get("tSequenceFileName")).lower():
        notes.warn(
            "pulseq-protocol",
            "This is a Pulseq scan, whose protocol need not describe its gradients; check that it is Cartesian, "
            "and its field of view.",
        )
    if not is_vd and _has_flag(blocks, "RAWDATACORRECTION").any():
        notes.warn(
            "gain-uncorrected",
            "Some readouts are flagged for the scanner's raw data correction of their gain, which is not applied; "
            "the image may show ringing or ghosts.",
        )
    return notes

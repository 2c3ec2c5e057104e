"""k-space in Siemens twix files, from VB to XA.

twixtools supplies the layout of the blocks and parses the protocol. The walk from block to block is ours, because
its own prints, and reads on past the end of a file that is cut off.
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
from ._readouts import assemble_kspace

_FIRST_MEASUREMENT = 10240  # where it starts, after the table of a file that can hold several
_PROTOCOL = re.compile(rb"(Config|Dicom|Meas|MeasYaps)\0")
_CHANNEL_HEAD = 32  # bytes
_TRAJECTORIES = {2: "radial", 4: "spiral", 8: "BLADE"}
_VOLUME, _IN_PLACE = 4, (2, 128)  # values of ucDimension and ucRefScanMode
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
        is_new = _has_table(content[:24].tobytes())
        *earlier, last = _locate_measurements(content, is_new, path)
        places, blocks = _scan_blocks(content, last, is_new, path)
        protocol = _parse_protocol(content[last])
        encoding, heads = _parse_encoding(protocol, path), _convert_heads(places, blocks)
        notes = Notes(_check_protocol(protocol, blocks, is_new))
        if earlier:
            notes.note(
                "measurement-chosen",
                f"The file holds {len(earlier) + 1} measurements, of which the last was read.",
            )
        for part in reversed(earlier):
            coils = heads["coils"][heads["role"] <= Role.IMAGE_AND_CALIBRATION]
            if not np.isin(heads["coils"][heads["role"] == Role.NOISE], coils).any():
                others = _convert_heads(*_scan_blocks(content, part, is_new, path))
                heads = np.r_[heads, others[others["role"] == Role.NOISE]]
        heads, encoding = _apply_center_counters(heads, blocks, encoding)
        kspace = assemble_kspace(
            Readouts(heads, _make_sample_reader(content, heads, is_new)), encoding, path.name
        )
    return replace(kspace, notes=(*notes, *kspace.notes))


def _has_table(start: bytes) -> bool:
    if len(start) < 24:
        return False
    mark, count, offset = struct.unpack("<II8xQ", start)
    return mark < 10000 and 1 <= count <= 64 and offset == _FIRST_MEASUREMENT


def _make_truncation_error(path: Path) -> InputError:
    return InputError(f"{path.name} ends before its scan does; it is cut off or damaged, so copy it again.")


def _locate_measurements(content: np.ndarray, is_new: bool, path: Path) -> list[slice]:
    from twixtools.hdr_def import MultiRaidFileHeader

    if not is_new:
        return [slice(0, len(content))]
    if len(content) <= _FIRST_MEASUREMENT:
        raise _make_truncation_error(path)
    table = np.frombuffer(content, MultiRaidFileHeader, 1)[0]
    entries = table["entry"][: table["hdr"]["count_"]][["off_", "len_"]].tolist()
    return [slice(start, min(start + (length or len(content)), len(content))) for start, length in entries]


def _get_block_layout(is_new: bool) -> tuple[np.dtype, int, int]:
    """Return the type of a block's head, and the bytes before all channels and before each."""
    from twixtools import mdh_def

    head = np.dtype(mdh_def.Scan_header if is_new else mdh_def.VB17_header)
    return (head, head.itemsize, _CHANNEL_HEAD) if is_new else (head, 0, head.itemsize)


def _make_flag_mask(*flags: str) -> int:
    from twixtools.mdh_def import mask_dict

    return sum(1 << mask_dict[flag] for flag in flags)


def _has_flag(blocks: np.ndarray, *flags: str) -> np.ndarray:
    return blocks["EvalInfoMask"] & np.uint64(_make_flag_mask(*flags)) != 0


def _scan_blocks(content: np.ndarray, part: slice, is_new: bool, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return where each readout of a measurement starts, and its head."""
    head, before_all, before_each = _get_block_layout(is_new)
    fields: Any = head.fields
    start = struct.Struct(f"<I{fields['EvalInfoMask'][1] - 4}xQHH")
    ends, synchronises = _make_flag_mask("ACQEND"), _make_flag_mask("SYNCDATA")
    places: list[int] = []
    place = part.start + int.from_bytes(content[part][:4].tobytes(), "little")
    while place + start.size <= part.stop:
        length, flags, count, coils = start.unpack_from(content.data, place)
        if flags & ends:
            joined = b"".join(content[i : i + head.itemsize].data for i in places)
            return np.array(places, int), np.frombuffer(joined, head)
        if flags & synchronises:
            length %= 2**25
        else:
            length = before_all + coils * (before_each + 8 * count) if coils else 0
            places.append(place)
        if length < head.itemsize:
            break
        place += length
    raise _make_truncation_error(path)


def _make_sample_reader(content: np.ndarray, heads: np.ndarray, is_new: bool) -> Callable[[int], np.ndarray]:
    _, before_all, before_each = _get_block_layout(is_new)
    shapes = {place: (coils, count) for place, coils, count in heads[["number", "coils", "count"]].tolist()}

    def values(place: int) -> np.ndarray:
        shape, first = shapes[place], place + before_all + before_each
        return np.ndarray(shape, "<c8", content.data, first, (before_each + 8 * shape[1], 8))

    return values


def _convert_heads(places: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    roles = {
        Role.NOISE: _has_flag(blocks, "NOISEADJSCAN"),
        Role.PHASE_CORRECTION: _has_flag(blocks, "PHASCOR"),
        Role.OTHER: _has_flag(blocks, *_NON_IMAGING_FLAGS),
        Role.IMAGE_AND_CALIBRATION: _has_flag(blocks, "PATREFANDIMASCAN"),
        Role.CALIBRATION: _has_flag(blocks, "PATREFSCAN"),
    }
    heads, counters = np.zeros(len(blocks), HEAD), blocks["Counter"]
    heads["number"], heads["is_reversed"] = places, _has_flag(blocks, "REFLECT")
    heads["role"] = np.select(list(roles.values()), list(roles), Role.IMAGE)
    heads["coils"], heads["count"] = blocks["UsedChannels"], blocks["SamplesInScan"]
    heads["discard"], heads["centre"] = (
        np.c_[blocks["CutOff"]["Pre"], blocks["CutOff"]["Post"]],
        blocks["CenterCol"],
    )
    heads["step"] = np.c_[counters["Lin"], counters["Par"]]
    heads["frame"] = np.stack([counters[name] for name in ("Set", "Eco", "Phs", "Rep", "Sli")], axis=1)
    heads["frame"][:, 0] += 2**16 * _number_free_counters(heads, counters)
    heads["place"][:, 3] = np.stack(
        [blocks["SliceData"]["SlicePos"][name] for name in ("Sag", "Cor", "Tra")], 1
    )
    quaternions = blocks["SliceData"]["Quaternion"].astype(float)
    if (is_turn := np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.01).any():
        # The scalar comes first, and the matrix's columns are phase, readout and slice.
        turns = Rotation.from_quat(quaternions[is_turn], scalar_first=True).as_matrix()
        heads["place"][is_turn, :3] = turns.transpose(0, 2, 1)[:, [1, 0, 2]]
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
    roles, centres = heads["role"][: len(blocks)], np.c_[blocks["CenterLin"], blocks["CenterPar"]].astype(int)
    if not (is_imaging := roles <= Role.IMAGE_AND_CALIBRATION).any():
        return heads, encoding
    line, partition = centre = centres[np.argmax(is_imaging)]
    own = np.flatnonzero(roles == Role.CALIBRATION)
    heads["step"][own] += np.where(centres[own] > 0, centre - centres[own], 0)
    return heads, replace(encoding, centre=(int(line), int(partition)))


def _parse_protocol(content: np.ndarray) -> dict[str, Any]:
    """Return the parts of a measurement's protocol by their names."""
    from twixtools.twixprot import parse_buffer

    size, count = struct.unpack_from("<II", content.data)
    text, place, parts = content[:size].tobytes(), 8, {}
    for _ in range(count):
        end = text.index(b"\0", place)
        name, (length,) = text[place:end].decode("latin1"), struct.unpack_from("<I", text, end + 1)
        place = end + 5 + length
        if name in ("Meas", "MeasYaps"):
            parts[name] = parse_buffer(text[end + 5 : place].decode("latin1"))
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
    def number(key: str, default: float = 0) -> float:
        return _get_number(protocol, f"MeasYaps.{key}", default)

    if (code := int(number("sKSpace.ucTrajectory", 1))) != 1:
        raise InputError(
            f"{path.name} is a {_TRAJECTORIES.get(code, 'non-Cartesian')} scan, and twix files store no "
            "trajectory; convert it to ISMRMRD with the trajectory attached."
        )
    base, lines = number("sKSpace.lBaseResolution"), number("sKSpace.lPhaseEncodingLines")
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
    for axis, word, count in ((1, "Phase", lines), (2, "Slice", partitions))[: 1 + is_volume]:
        key = f"d{word}OversamplingForDialog"
        implied = count / (shape[axis] * number(f"sKSpace.d{word}Resolution", 1))
        stated = number(f"sKSpace.{key}") or _get_number(protocol, f"Meas.{key}")
        # The count of lines is rounded to suit the acceleration, so only a clear excess means oversampling.
        overscan[axis] = 1 + stated if stated else implied if implied > 1.05 else 1
    return EncodingHeader(
        "epi" if number("sFastImaging.lEPIFactor") > 1 else "cartesian",
        Space(np.rint([base * overscan[0], lines, partitions]).astype(int), field * overscan),
        Space(np.maximum(np.rint(shape), 1).astype(int), field),
        has_separate_reference=number("sPat.ucRefScanMode") not in _IN_PLACE,
        is_mirrored=True,  # the scanner goes from k-space to the image by the forward transform
        slices_at_once=int(number("sSliceAcceleration.lMultiBandFactor", 1)),
    )


def _check_protocol(protocol: dict[str, Any], blocks: np.ndarray, is_new: bool) -> list[Diagnostic]:
    doubts = Notes()
    if "pulseq" in str(protocol["MeasYaps"].get("tSequenceFileName")).lower():
        doubts.warn(
            "pulseq-protocol",
            "This is a Pulseq scan, whose protocol need not describe its gradients; check that it is Cartesian, "
            "and its field of view.",
        )
    if not is_new and _has_flag(blocks, "RAWDATACORRECTION").any():
        doubts.warn(
            "gain-uncorrected",
            "Some readouts ask for the scanner's correction of their gain, which is not applied.",
        )
    return doubts

"""k-space in ISMRMRD files."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...algorithms.core import InputError, require_memory
from .._files import MOST_COMPRESSION, check_claim
from .._hdf5 import groups_in
from .._measurements import KSpace

_FRAME_COUNTERS = ("set", "contrast", "phase", "repetition", "slice")


def holds_readouts(file: Any) -> bool:
    return _group_in(file) is not None


def kspace_in_ismrmrd(path: Path, file: Any) -> KSpace:
    """Return the imaging readouts of an open file, a frame for each slice and repetition."""
    group = _group_in(file)
    check_claim(path, group["data"].shape, group["data"].dtype, MOST_COMPRESSION)
    require_memory(4 * path.stat().st_size, f"Reading {path.name}", "split it by slice or repetition")
    encoding, readouts = (
        ElementTree.fromstring(np.ravel(group["xml"][()])[0]).find("{*}encoding"),
        group["data"][()],
    )
    is_imaging = _is_imaging(readouts["head"])
    notes = [f"{np.sum(~is_imaging):,} noise, navigator, dummy or calibration readouts were left out."] * (
        not is_imaging.all()
    )
    if encoding is None or not is_imaging.any():
        raise InputError(f"{path.name} has no imaging readouts; choose the file of the scan itself.")
    readouts = readouts[is_imaging]
    is_cartesian = encoding.findtext("{*}trajectory") == "cartesian"
    space = "{*}encodedSpace/" if is_cartesian else "{*}reconSpace/"
    matrix, extent = (
        [float(encoding.findtext(f"{space}{{*}}{part}/{{*}}{axis}") or 1) for axis in "xyz"]
        for part in ("matrixSize", "fieldOfView_mm")
    )
    ndim = 3 if matrix[2] > 1 else 2
    has_positions = bool(readouts["head"]["trajectory_dimensions"].min() >= 2)
    if not has_positions and not is_cartesian:
        raise InputError(f"{path.name} stores no trajectory; convert it again with the trajectory attached.")
    centre = [
        float(
            encoding.findtext(f"{{*}}encodingLimits/{{*}}kspace_encoding_step_{i}/{{*}}center")
            or matrix[i] // 2
        )
        for i in (1, 2)
    ]

    counters = np.stack(
        [np.unique(readouts["head"]["idx"][name], return_inverse=True)[1] for name in _FRAME_COUNTERS], axis=1
    )
    frames: dict[tuple[int, ...], list[tuple[np.ndarray, np.ndarray]]] = {}
    for counter, readout in zip(counters.tolist(), readouts, strict=True):
        frames.setdefault(tuple(counter), []).append(_readout(readout, None if has_positions else centre))
    samples, k = _stacked(frames, tuple(counters.max(axis=0) + 1))
    first = k.reshape(-1, *k.shape[-2:])[0]
    k = first if np.array_equal(k, np.broadcast_to(first, k.shape), equal_nan=True) else k
    weights = None
    if (
        has_positions
        and k.shape[-1] > ndim
        and k.ndim == 2
        and np.nanmin(k[:, ndim]) >= 0 < np.nanmax(k[:, ndim])
    ):
        weights = np.nan_to_num(k[:, ndim])
        notes.append("The trajectory's last column was taken as density weights.")
    ndim = min(ndim, k.shape[-1])
    options: dict[str, Any] = {"shape": [int(n) for n in matrix[:ndim]]} if min(matrix[:ndim]) > 1 else {}
    if not has_positions:
        options["units"] = "1/fov"
    return KSpace(
        samples, k[..., :ndim], weights, tuple(extent[:ndim]), options=options, unit="mm", notes=tuple(notes)
    )


def _group_in(file: Any) -> Any:
    return next((group for group in groups_in(file, 1) if "xml" in group and "data" in group), None)


def _is_imaging(heads: np.ndarray) -> np.ndarray:
    import ismrmrd

    def has(*flags: int) -> np.ndarray:
        return heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0

    is_other = has(
        ismrmrd.ACQ_IS_NOISE_MEASUREMENT,
        ismrmrd.ACQ_IS_NAVIGATION_DATA,
        ismrmrd.ACQ_IS_PHASECORR_DATA,
        ismrmrd.ACQ_IS_HPFEEDBACK_DATA,
        ismrmrd.ACQ_IS_DUMMYSCAN_DATA,
        ismrmrd.ACQ_IS_RTFEEDBACK_DATA,
        ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA,
    )
    only_calibrates = has(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION) & ~has(
        ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING
    )
    return ~(is_other | only_calibrates) & (heads["encoding_space_ref"] == 0)


def _readout(readout: Any, centre: list[float] | None) -> tuple[np.ndarray, np.ndarray]:
    """Return a readout's samples (coils, n) and positions. With a `centre`, they follow from its counters."""
    head = readout["head"]
    count = int(head["number_of_samples"])
    kept = slice(int(head["discard_pre"]), count - int(head["discard_post"]))
    if centre is None:
        k = readout["traj"].reshape(count, -1)
    else:
        steps = [float(head["idx"][f"kspace_encode_step_{i + 1}"]) - centre[i] for i in (0, 1)]
        k = np.column_stack([np.arange(count) - int(head["center_sample"]), np.tile(steps, (count, 1))])
    return readout["data"].view(np.complex64).reshape(-1, count)[:, kept], k[kept]


def _stacked(
    frames: dict[tuple[int, ...], list[tuple[np.ndarray, np.ndarray]]], sizes: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Join each frame's readouts. Shorter frames are padded with NaN; an incomplete set of frames is a list."""
    joined = [
        [
            np.concatenate(parts, axis)
            for parts, axis in zip(zip(*frames[key], strict=True), (1, 0), strict=True)
        ]
        for key in sorted(frames)
    ]
    count = max(len(k) for _, k in joined)
    samples = np.stack(
        [np.pad(data, ((0, 0), (0, count - len(k))), constant_values=np.nan) for data, k in joined]
    )
    positions = np.stack(
        [np.pad(k.astype(float), ((0, count - len(k)), (0, 0)), constant_values=np.nan) for _, k in joined]
    )
    stack = tuple(n for n in sizes if n > 1) if np.prod(sizes) == len(joined) else (len(joined),)
    return samples.reshape(*stack, *samples.shape[1:]), positions.reshape(*stack, *positions.shape[1:])

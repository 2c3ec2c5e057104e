"""Placing readouts in k-space: on a Cartesian grid with k = 0 at ``size // 2``, or along their stored trajectory."""

import math
from typing import Any

import numpy as np

from ...algorithms.core import InputError, Notes, make_note, make_warning, require_memory
from .._acquisitions import EncodingHeader, Readouts, Space, compute_oversampling
from .._measurements import KSpace
from ..infer._kspace_readouts import find_central_step, find_unit, guess_unit_by_extent, tabulate_units
from ._constants import (
    CARTESIAN_PROBES,
    CARTESIAN_TOLERANCE,
    MAX_HALVED_LENGTH,
    MIN_ENCODED_FOV,
    MIN_OVERSAMPLED_LENGTH,
    READOUT_LENGTH_TOLERANCE,
    THIRD_COLUMN_PROBES,
)
from ._frames import FrameIndex

_CIRCULAR_TRAJECTORIES = ("radial", "goldenangle", "spiral")


def is_cartesian(lines: Readouts) -> bool:
    """Tell whether the stored positions, if any, are an affine function of the counters of lines and samples."""
    if lines.positions is None:
        return True
    counted = []
    stored = []
    for i in np.random.default_rng(0).permutation(len(lines))[:CARTESIAN_PROBES]:
        head = lines.heads[i]
        along = np.arange(head["count"])[:: -1 if head["is_reversed"] else 1]
        counted.append(np.c_[along, np.tile([*head["step"], 1], (len(along), 1))][lines.kept(i)])
        stored.append(lines.positions(head["number"])[lines.kept(i), :2])
    counters = np.concatenate(counted)
    k = np.nan_to_num(np.concatenate(stored).astype(float))
    residual = k - counters @ np.linalg.lstsq(counters, k)[0]
    return bool(np.abs(residual).max() <= CARTESIAN_TOLERANCE * np.abs(k).max())


def choose_grid_size(lines: Readouts, min_size: np.ndarray) -> tuple[int, ...]:
    """Return the matrix `min_size`, of three axes, widened to even sizes where the lines reach beyond it."""
    start, stop = lines.spans()
    steps = lines.heads["step"]
    low = np.r_[start.min(), steps.min(axis=0)]
    high = np.r_[stop.max() - 1, steps.max(axis=0)]
    needed = np.maximum(-2 * low, 2 * high + 1)
    return tuple(np.where(needed <= min_size, min_size, needed + needed % 2).tolist())


def fill_grid(lines: Readouts, frame_of: np.ndarray, sizes: tuple[int, ...], name: str) -> np.ndarray:
    """Return (frames, coils, *sizes), with the mean of whatever was measured more than once."""
    count = int(frame_of.max()) + 1
    coils = int(lines.heads["coils"][0])
    require_memory(
        count * (8 * coils + 4) * math.prod(sizes),
        f"The k-space of {name}",
        "split it by slice or repetition",
    )
    grid = np.zeros((count, coils, *sizes), np.complex64)
    hits = np.zeros((count, 1, *sizes), np.float32)
    start, stop = np.add(lines.spans(), sizes[0] // 2)
    indices = np.c_[frame_of, start, stop, lines.heads["step"] + np.array(sizes[1:]) // 2]
    for i, (frame, first, last, line, partition) in enumerate(indices.tolist()):
        grid[frame, :, first:last, line, partition] += lines.line(i)
        hits[frame, :, first:last, line, partition] += 1
    if hits.max() > 1:
        grid /= np.maximum(hits, 1, out=hits)
    return grid


def resolve_output_space(
    lines: Readouts, encoded: Space, output: Space, ndim: int, notes: Notes
) -> tuple[Space, np.ndarray]:
    """Return the space of the image, and the oversampling along each axis: the encoded field of view over the image's.

    Some headers do not state the readout oversampling, which then shows in readouts that are longer than the matrix.
    """
    overscan = compute_oversampling(encoded, output)
    if encoded.field is None or output.field is None:
        overscan = np.maximum(overscan, 1)  # a larger output is taken as interpolated
    start, stop = lines.spans()
    span = 2 * max(-start.min(), stop.max())
    size = encoded.matrix[0]
    found = f"The readouts span {span} samples where the header encodes {size}"
    is_longer = (stop - start).max() > (1 + READOUT_LENGTH_TOLERANCE) * size
    if is_longer and overscan[0] < 1 + READOUT_LENGTH_TOLERANCE:
        is_whole = (
            span > MIN_OVERSAMPLED_LENGTH * size
            and abs(span / size - round(span / size)) < READOUT_LENGTH_TOLERANCE
        )
        overscan[0] *= round(span / size) if is_whole else span / size
        note = f"{found}, so they were taken as oversampled {overscan[0]:.3g} times"
        notes.append(
            make_note("grid-proportions", f"{note}.")
            if is_whole
            else make_warning("grid-proportions", f"{note}; check the image's proportions.")
        )
    elif span < MAX_HALVED_LENGTH * size and overscan[0] > MIN_OVERSAMPLED_LENGTH:
        notes.warn(
            "readout-oversampling",
            f"{found}; if their oversampling has been removed, the image is stretched.",
        )
    if overscan[:ndim].min() < MIN_ENCODED_FOV:
        notes.warn(
            "field-wider-than-encoded",
            "The header asks for a wider field of view than was encoded; the image shows the encoded one.",
        )
    part = np.minimum(overscan, 1)
    matrix = np.maximum(np.rint(output.matrix * part), 1).astype(int)
    return Space(matrix, None if output.field is None else output.field * part), overscan / part


def count_image_axes(lines: Readouts, encoding: EncodingHeader) -> tuple[int, bool]:
    """Return the image's number of axes, and whether the partitions' counter gives the third, as in a stack of stars.

    Where there are partitions, a third column of the trajectory is kz unless it is constant or looks like weights.
    """
    positions: Any = lines.positions
    spaces = [space for space in (encoding.output, encoding.encoded) if space is not None]
    chosen = np.random.default_rng(0).permutation(len(lines))[:THIRD_COLUMN_PROBES]
    probes = [positions(lines.heads["number"][i])[lines.kept(i)] for i in chosen]
    third = [k[:, 2] for k in probes if k.shape[1] > 2]
    if np.ptp(lines.heads["step"][:, 1]) and any(space.matrix[2] > 1 for space in spaces):
        holds_weights = all(z.min() >= 0 for z in third) and any(np.ptp(z) for z in third)
        return 3, not third or holds_weights or not np.ptp(np.concatenate(third))
    return (3 if third and spaces and spaces[0].matrix[2] > 1 else 2), False


def assemble_non_cartesian(
    lines: Readouts, frames: FrameIndex, encoding: EncodingHeader, name: str, notes: Notes
) -> KSpace:
    """Return each frame's readouts in a row, with one trajectory if it is the same for all frames.

    A column of the trajectory beyond its coordinates is taken as density weights, unless it is negative somewhere.
    """
    ndim, is_stack = count_image_axes(lines, encoding)
    stored = ndim - 1 if is_stack else ndim
    samples, k = _concatenate_readouts(lines, frames, name)
    if not is_stack:  # the counter means nothing, and frames may differ in it
        k[..., -1] *= 0  # keeps the padding of NaN
    if np.array_equal(k, np.broadcast_to(k[0], k.shape), equal_nan=True):
        k = k[0]
    else:
        k = k.reshape(*frames.shape, *k.shape[1:])
    extra_columns = k[..., stored:-1]
    partitions = k[..., -1:]
    k = k[..., :stored]
    weights = None
    if not np.isfinite(k).all(axis=-1).any():
        raise InputError(f"{name} has no finite position in its trajectory; convert it again.")
    if (
        extra_columns.ndim == 2
        and extra_columns.size
        and np.nanmin(extra_columns[:, 0]) >= 0 < np.nanmax(extra_columns[:, 0])
    ):
        weights = np.nan_to_num(extra_columns[:, 0])
        notes.note("weights-chosen", "The trajectory's last column was taken as density weights.")

    encoded = encoding.encoded
    output = encoding.output or encoding.encoded
    units = None
    if encoded is not None and output is not None:
        output = output if output.matrix[:ndim].min() > 1 else encoded
        units, scale = find_unit(k, encoded, output, encoding.kind in _CIRCULAR_TRAJECTORIES, notes)
        k = k * scale
    if is_stack and output is not None:
        encoded = encoded or output
        units = units or guess_unit_by_extent(k, notes)
        center = find_central_step(lines, 1, encoding.centre[1], int(encoded.matrix[2]), notes)
        cycles = (partitions - center) / (output.matrix * compute_oversampling(encoded, output))[2]
        k = np.concatenate([k, cycles * tabulate_units(output)[units][2]], axis=-1)
    options: dict[str, Any] = {"units": units} if units else {}
    if output is not None and output.matrix[:ndim].min() > 1:
        options["shape"] = output.matrix[:ndim].tolist()
    field = None if output is None or output.field is None else tuple(output.field[:ndim].tolist())
    return KSpace(samples.reshape(*frames.shape, *samples.shape[1:]), k, weights, field, options=options)


def _concatenate_readouts(lines: Readouts, frames: FrameIndex, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return samples and positions, the partition as a last column. Shorter frames are padded with NaN."""
    heads = lines.heads
    frame_of = frames.index_of(lines.heads)
    positions: Any = lines.positions
    lengths = heads["count"] - heads["discard"].sum(axis=1)
    longest = int(np.bincount(frame_of, lengths).max())
    coils = int(heads["coils"][0])
    columns = min(positions(number).shape[1] for number in heads["number"])
    require_memory(
        8 * len(frames) * longest * (coils + 3 * columns + 3),
        f"The k-space of {name}",
        "split it by slice or repetition",
    )
    samples = np.full((len(frames), coils, longest), np.nan, np.complex64)
    k = np.full((len(frames), longest, columns + 1), np.nan)
    filled = [0] * len(frames)
    for i, (frame, length) in enumerate(zip(frame_of.tolist(), lengths.tolist(), strict=True)):
        part = slice(filled[frame], filled[frame] + length)
        samples[frame, :, part] = lines.samples(i)
        filled[frame] = part.stop
        k[frame, part, :-1] = positions(heads["number"][i])[lines.kept(i), :columns]
        k[frame, part, -1] = heads["step"][i, 1]
    return samples, k

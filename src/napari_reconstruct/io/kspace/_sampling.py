"""Readouts in their places: on a grid with k = 0 at ``size // 2``, or along their stored positions."""

import math
from typing import Any

import numpy as np

from ...algorithms.core import InputError, Notes, make_note, make_warning, require_memory
from .._acquisitions import EncodingHeader, Readouts, Space, overscan_of
from .._measurements import KSpace
from ..infer._kspace_readouts import find_central_step, find_unit, guess_unit_by_reach, tabulate_units
from ._frames import FrameIndex

_COMPARED = 64  # readouts whose stored positions are compared with their counters
_ON_A_GRID = 1e-4  # of the trajectory's reach, by which rounding may move stored positions
_SLACK = 0.1  # of a readout's length, by which it may differ from the header's without meaning oversampling
_OVERSAMPLED, _HALVED = 1.5, 0.6  # lengths over the header's: nearer to twice than to once, and about half
_NARROWER = 0.95  # the encoded field over the output's, below which that is more than rounding

_CIRCULAR_TRAJECTORIES = ("radial", "goldenangle", "spiral")
_PROBES = 256  # readouts from which the meaning of a third column is told


def is_cartesian(lines: Readouts) -> bool:
    """Tell whether stored positions say no more than the counters of lines and samples."""
    if lines.positions is None:
        return True
    counted, stored = [], []
    for i in np.random.default_rng(0).permutation(len(lines))[:_COMPARED]:
        head = lines.heads[i]
        along = np.arange(head["count"])[:: -1 if head["is_reversed"] else 1]
        counted.append(np.c_[along, np.tile([*head["step"], 1], (len(along), 1))][lines.kept(i)])
        stored.append(lines.positions(head["number"])[lines.kept(i), :2])
    counters, k = np.concatenate(counted), np.nan_to_num(np.concatenate(stored).astype(float))
    misfit = k - counters @ np.linalg.lstsq(counters, k)[0]
    return bool(np.abs(misfit).max() <= _ON_A_GRID * np.abs(k).max())


def choose_grid_size(lines: Readouts, least: np.ndarray) -> tuple[int, ...]:
    """Return the matrix `least`, of three axes, widened to even sizes where the lines reach beyond it."""
    (start, stop), steps = lines.spans(), lines.heads["step"]
    low, high = np.r_[start.min(), steps.min(axis=0)], np.r_[stop.max() - 1, steps.max(axis=0)]
    needed = np.maximum(-2 * low, 2 * high + 1)
    return tuple(np.where(needed <= least, least, needed + needed % 2).tolist())


def fill_grid(lines: Readouts, frame_of: np.ndarray, sizes: tuple[int, ...], name: str) -> np.ndarray:
    """Return (frames, coils, *sizes), with the mean of whatever was measured more than once."""
    count, coils = int(frame_of.max()) + 1, int(lines.heads["coils"][0])
    require_memory(
        count * (8 * coils + 4) * math.prod(sizes),
        f"The k-space of {name}",
        "split it by slice or repetition",
    )
    grid, hits = np.zeros((count, coils, *sizes), np.complex64), np.zeros((count, 1, *sizes), np.float32)
    start, stop = np.add(lines.spans(), sizes[0] // 2)
    places = np.c_[frame_of, start, stop, lines.heads["step"] + np.array(sizes[1:]) // 2]
    for i, (frame, first, last, line, partition) in enumerate(places.tolist()):
        grid[frame, :, first:last, line, partition] += lines.line(i)
        hits[frame, :, first:last, line, partition] += 1
    if hits.max() > 1:
        grid /= np.maximum(hits, 1, out=hits)
    return grid


def resolve_output_space(
    lines: Readouts, encoded: Space, output: Space, ndim: int, notes: Notes
) -> tuple[Space, np.ndarray]:
    """Return the space of the image, and the encoded field over its field."""
    overscan = overscan_of(encoded, output)
    if encoded.field is None or output.field is None:
        overscan = np.maximum(overscan, 1)  # a larger output is taken as interpolated
    start, stop = lines.spans()
    span, size = 2 * max(-start.min(), stop.max()), encoded.matrix[0]
    found = f"The readouts span {span} samples where the header encodes {size}"
    if (stop - start).max() > (1 + _SLACK) * size and overscan[0] < 1 + _SLACK:
        is_whole = span > _OVERSAMPLED * size and abs(span / size - round(span / size)) < _SLACK
        overscan[0] *= round(span / size) if is_whole else span / size
        note = f"{found}, so they were taken as oversampled {overscan[0]:.3g} times"
        notes.append(
            make_note("grid-proportions", f"{note}.")
            if is_whole
            else make_warning("grid-proportions", f"{note}; check the image's proportions.")
        )
    elif span < _HALVED * size and overscan[0] > _OVERSAMPLED:
        notes.warn(
            "readout-oversampling",
            f"{found}; if their oversampling has been removed, the image is stretched.",
        )
    if overscan[:ndim].min() < _NARROWER:
        notes.warn(
            "field-wider-than-encoded",
            "The header asks for a wider field than was encoded; the image shows the encoded one.",
        )
    part = np.minimum(overscan, 1)
    matrix = np.maximum(np.rint(output.matrix * part), 1).astype(int)
    return Space(matrix, None if output.field is None else output.field * part), overscan / part


def count_image_axes(lines: Readouts, encoding: EncodingHeader) -> tuple[int, bool]:
    """Return the image's number of axes, and whether the partitions' counter gives the third."""
    positions: Any = lines.positions
    spaces = [space for space in (encoding.output, encoding.encoded) if space is not None]
    chosen = np.random.default_rng(0).permutation(len(lines))[:_PROBES]
    probes = [positions(lines.heads["number"][i])[lines.kept(i)] for i in chosen]
    third = [k[:, 2] for k in probes if k.shape[1] > 2]
    if np.ptp(lines.heads["step"][:, 1]) and any(space.matrix[2] > 1 for space in spaces):
        holds_weights = all(z.min() >= 0 for z in third) and any(np.ptp(z) for z in third)
        return 3, not third or holds_weights or not np.ptp(np.concatenate(third))
    return (3 if third and spaces and spaces[0].matrix[2] > 1 else 2), False


def assemble_non_cartesian(
    lines: Readouts, frames: FrameIndex, encoding: EncodingHeader, name: str, notes: Notes
) -> KSpace:
    """Return each frame's readouts in a row, with one trajectory if all frames share it."""
    ndim, is_stack = count_image_axes(lines, encoding)
    stored = ndim - is_stack
    samples, k = _concatenate_readouts(lines, frames, name)
    k[..., -1] *= is_stack  # otherwise the counter means nothing, and frames may differ in it
    if np.array_equal(k, np.broadcast_to(k[0], k.shape), equal_nan=True):
        k = k[0]
    else:
        k = k.reshape(*frames.shape, *k.shape[1:])
    k, spare, partitions, weights = k[..., :stored], k[..., stored:-1], k[..., -1:], None
    if not np.isfinite(k).all(axis=-1).any():
        raise InputError(f"{name} has no finite position in its trajectory; convert it again.")
    if spare.ndim == 2 and spare.size and np.nanmin(spare[:, 0]) >= 0 < np.nanmax(spare[:, 0]):
        weights = np.nan_to_num(spare[:, 0])
        notes.note("weights-chosen", "The trajectory's last column was taken as density weights.")

    encoded, output, units = encoding.encoded, encoding.output or encoding.encoded, None
    if encoded is not None and output is not None:
        output = output if output.matrix[:ndim].min() > 1 else encoded
        units, scale = find_unit(k, encoded, output, encoding.kind in _CIRCULAR_TRAJECTORIES, notes)
        k = k * scale
    if is_stack and output is not None:
        encoded, units = encoded or output, units or guess_unit_by_reach(k, notes)
        centre = find_central_step(lines, 1, encoding.centre[1], int(encoded.matrix[2]), notes)
        cycles = (partitions - centre) / (output.matrix * overscan_of(encoded, output))[2]
        k = np.concatenate([k, cycles * tabulate_units(output)[units][2]], axis=-1)
    options: dict[str, Any] = {"units": units} if units else {}
    if output is not None and output.matrix[:ndim].min() > 1:
        options["shape"] = output.matrix[:ndim].tolist()
    field = None if output is None or output.field is None else tuple(output.field[:ndim].tolist())
    return KSpace(samples.reshape(*frames.shape, *samples.shape[1:]), k, weights, field, options=options)


def _concatenate_readouts(lines: Readouts, frames: FrameIndex, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return samples and positions, the partition as a last column. Shorter frames are padded with NaN."""
    heads, frame_of = lines.heads, frames.index_of(lines.heads)
    positions: Any = lines.positions
    lengths = heads["count"] - heads["discard"].sum(axis=1)
    longest, coils = int(np.bincount(frame_of, lengths).max()), int(heads["coils"][0])
    columns = min(positions(number).shape[1] for number in heads["number"])
    require_memory(
        8 * len(frames) * longest * (coils + 3 * columns + 3),
        f"The k-space of {name}",
        "split it by slice or repetition",
    )
    samples = np.full((len(frames), coils, longest), np.nan, np.complex64)
    k, filled = np.full((len(frames), longest, columns + 1), np.nan), [0] * len(frames)
    for i, (frame, length) in enumerate(zip(frame_of.tolist(), lengths.tolist(), strict=True)):
        part = slice(filled[frame], filled[frame] + length)
        samples[frame, :, part], filled[frame] = lines.samples(i), part.stop
        k[frame, part, :-1] = positions(heads["number"][i])[lines.kept(i), :columns]
        k[frame, part, -1] = heads["step"][i, 1]
    return samples, k

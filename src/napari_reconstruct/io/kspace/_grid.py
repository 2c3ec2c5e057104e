"""Cartesian readouts on a grid with k = 0 at ``size // 2``."""

import math

import numpy as np

from ...algorithms.core import Diagnostic, make_note, make_warning, require_memory
from .._acquisitions import Readouts, Space, overscan_of

_PROBES = 64  # readouts whose stored positions are compared with their counters
_ON_A_GRID = 1e-4  # of the trajectory's reach, by which rounding may move stored positions
_SLACK = 0.1  # of a readout's length, by which it may differ from the header's without meaning oversampling
_OVERSAMPLED, _HALVED = 1.5, 0.6  # lengths over the header's: nearer to twice than to once, and about half
_NARROWER = 0.95  # the encoded field over the output's, below which that is more than rounding


def follows_counters(lines: Readouts) -> bool:
    """Tell whether stored positions say no more than the counters of lines and samples."""
    if lines.positions is None:
        return True
    counted, stored = [], []
    for i in np.random.default_rng(0).permutation(len(lines))[:_PROBES]:
        head = lines.heads[i]
        along = np.arange(head["count"])[:: -1 if head["is_reversed"] else 1]
        counted.append(np.c_[along, np.tile([*head["step"], 1], (len(along), 1))][lines.kept(i)])
        stored.append(lines.positions(head["number"])[lines.kept(i), :2])
    counters, k = np.concatenate(counted), np.nan_to_num(np.concatenate(stored).astype(float))
    misfit = k - counters @ np.linalg.lstsq(counters, k)[0]
    return bool(np.abs(misfit).max() <= _ON_A_GRID * np.abs(k).max())


def sizes_for(lines: Readouts, least: np.ndarray) -> tuple[int, ...]:
    """Return the matrix `least`, of three axes, widened to even sizes where the lines reach beyond it."""
    (start, stop), steps = lines.spans(), lines.heads["step"]
    low, high = np.r_[start.min(), steps.min(axis=0)], np.r_[stop.max() - 1, steps.max(axis=0)]
    needed = np.maximum(-2 * low, 2 * high + 1)
    return tuple(np.where(needed <= least, least, needed + needed % 2).tolist())


def on_grid(lines: Readouts, frame_of: np.ndarray, sizes: tuple[int, ...], name: str) -> np.ndarray:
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


def output_of(
    lines: Readouts, encoded: Space, output: Space, ndim: int, notes: list[Diagnostic]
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
        notes.append(
            make_warning(
                "readout-oversampling",
                f"{found}; if their oversampling has been removed, the image is stretched.",
            )
        )
    if overscan[:ndim].min() < _NARROWER:
        notes.append(
            make_warning(
                "field-wider-than-encoded",
                "The header asks for a wider field than was encoded; the image shows the encoded one.",
            )
        )
    part = np.minimum(overscan, 1)
    matrix = np.maximum(np.rint(output.matrix * part), 1).astype(int)
    return Space(matrix, None if output.field is None else output.field * part), overscan / part

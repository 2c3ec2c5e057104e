"""Calibration lines: part of the image's own k-space, or a reference scan that gives coil maps."""

import math

import numpy as np

from ...algorithms.core import Diagnostic, make_note, make_warning, require_memory
from .._acquisitions import Readouts, Role
from ._frames import Frames
from ._grid import on_grid, sizes_for

_PROBES = 64  # pairs of lines that are compared
_TOLERATED = 0.05  # of the signal's amplitude


def keys_of(lines: Readouts) -> list[tuple[int, ...]]:
    """Return what two readouts share if they measure the same line of the same frame."""
    return list(map(tuple, np.c_[lines.heads["frame"], lines.heads["step"]].tolist()))


def is_separate(calibration: Readouts, imaging: Readouts, frames: Frames) -> bool:
    """Tell whether calibration lines show signs of being another scan than the imaging lines."""
    lengths = calibration.heads["count"]
    if (frames.index_of(calibration.heads) < 0).any() or not np.isin(lengths, imaging.heads["count"]).all():
        return True
    known = {key: i for i, key in enumerate(keys_of(imaging))}
    pairs = [(i, known[key]) for i, key in enumerate(keys_of(calibration)) if key in known]
    pairs.sort(key=lambda pair: np.abs(calibration.heads["step"][pair[0]]).sum())
    (start, stop), (other_start, other_stop) = calibration.spans(), imaging.spans()
    parts = []
    for i, j in pairs[:_PROBES]:
        k = np.arange(max(start[i], other_start[j]), min(stop[i], other_stop[j]))
        one = calibration.line(i)[:, k - start[i]].astype(complex)
        other = imaging.line(j)[:, k - other_start[j]].astype(complex)
        parts.append([np.abs(k), *(np.sum(np.abs(z) ** 2, axis=0) for z in (one, other, one - other))])
    if not parts:
        return False
    radius, one, other, difference = np.concatenate(parts, axis=1)
    # Noise is as strong at the ends of a readout as at the echo, and a change of contrast is not.
    noise = difference[radius >= np.quantile(radius, 0.75)].mean()
    differs = difference.mean() - noise > max(noise, _TOLERATED**2 * other.mean())
    return bool(differs or max(one.sum(), other.sum()) > 1.5 * min(one.sum(), other.sum()))


def maps_from(
    lines: Readouts,
    frames: Frames,
    shape: list[int],
    overscan: list[float],
    name: str,
    notes: list[Diagnostic],
) -> np.ndarray | None:
    """Return `KSpace.sensitivities` from the earliest reference scan of each slice."""
    counters, coils = frames.slices.counters, int(lines.heads["coils"][0])
    count = len(frames) if "frame" in frames.axes else len(counters)
    require_memory(
        8 * (2 * count + 4) * coils * math.prod(shape), f"The coil maps of {name}", "split it by slice"
    )
    maps = []
    for counter in counters:
        block = _block(lines.where(lines.heads["frame"][:, -1] == counter), len(shape), name)
        if block is None:
            notes.append(
                make_warning(
                    "reference-scan-incomplete",
                    "The separate reference scan lacks a fully sampled centre for some slice, so it was left "
                    "out and gives no coil maps.",
                )
            )
            return None
        maps.append(_coil_images(*block, shape, overscan))
    notes.append(
        make_note(
            "reference-scan-used",
            "The calibration lines are a separate reference scan; they gave the coil maps and nothing else.",
        )
    )
    stack = np.stack(maps)
    if "frame" in frames.axes:
        return stack[frames.slice_of]
    sizes = [n if kind == "slice" else 1 for n, kind in zip(frames.shape, frames.axes, strict=True)]
    return stack.reshape(*sizes, coils, *shape) if len(maps) > 1 else stack[0]


def _block(lines: Readouts, ndim: int, name: str) -> tuple[np.ndarray, list[int]] | None:
    """Return one slice's reference as a grid, and how far it is measured on both sides of k = 0."""
    own = lines.with_role(Role.CALIBRATION)
    if not len(own):
        return None
    earliest = np.unique(own.heads["frame"], axis=0)[0]
    own, shared = (
        part.where((part.heads["frame"] == earliest).all(axis=1))
        for part in (own, lines.with_role(Role.IMAGE_AND_CALIBRATION))
    )
    taken = set(keys_of(own))
    heads = np.r_[own.heads, shared.heads[np.array([key not in taken for key in keys_of(shared)], bool)]]
    low, high = heads["step"].min(axis=0), heads["step"].max(axis=0)
    # Some reference scans count their lines from 0.
    heads["step"] -= np.where((low < 0) & (high > 0), 0, (low + high + 1) // 2)
    lines, measured = Readouts(heads, lines.values), set(map(tuple, heads["step"].tolist()))
    start, stop = lines.spans()
    reach = [int(min(-start.max(), stop.min() - 1))]
    for step in ((1, 0), (0, 1))[: ndim - 1]:
        n = 0
        while {(n * step[0], n * step[1]), (-n * step[0], -n * step[1])} <= measured:
            n += 1
        reach.append(n - 1)
    if min(reach) < 1:
        return None
    grid = on_grid(lines, np.zeros(len(lines), int), sizes_for(lines, np.ones(3, int)), name)[0]
    return grid if ndim == 3 else grid[..., 0], reach


def _coil_images(grid: np.ndarray, reach: list[int], shape: list[int], overscan: list[float]) -> np.ndarray:
    """Return the tapered centre's images on the output's pixels, over their root sum of squares."""
    periods = np.rint(np.multiply(shape, overscan))
    reach = [min(reach[0], math.ceil(reach[1] * periods[0] / periods[1])), *reach[1:]]
    centre = [slice(n // 2 - r, n // 2 + r + 1) for n, r in zip(grid.shape[1:], reach, strict=True)]
    images = grid[(slice(None), *centre)]
    for half, size, period in zip(reach, shape, periods, strict=True):
        k, x = np.arange(-half, half + 1), np.arange(size) - size // 2
        waves = np.cos(np.pi / 2 * k / (half + 1))[:, None] ** 2 * np.exp(
            2j * np.pi * np.outer(k, x) / period
        )
        images = np.tensordot(images, waves.astype(np.complex64), (1, 0))
    images /= np.abs(images).max() or 1  # the squares of raw values may leave single precision
    total = np.linalg.norm(images, axis=0)
    return images / np.where(total > 0, total, 1)

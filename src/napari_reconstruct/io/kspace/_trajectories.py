"""Readouts with stored positions."""

from typing import Any

import numpy as np

from ...algorithms.core import Diagnostic, InputError, make_note, require_memory
from .._acquisitions import Encoding, Readouts, overscan_of
from .._measurements import KSpace
from ..infer._kspace_centre import centre_steps
from ..infer._trajectory_unit import find_unit, guess_unit_by_reach, units_per_cycle
from ._frames import Frames

_ROUND = ("radial", "goldenangle", "spiral")
_PROBES = 256  # readouts from which the meaning of a third column is told


def axes_of(lines: Readouts, encoding: Encoding) -> tuple[int, bool]:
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


def along_trajectory(
    lines: Readouts, frames: Frames, encoding: Encoding, name: str, notes: list[Diagnostic]
) -> KSpace:
    """Return each frame's readouts in a row, with one trajectory if all frames share it."""
    ndim, is_stack = axes_of(lines, encoding)
    stored = ndim - is_stack
    samples, k = _joined(lines, frames, name)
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
        notes.append(
            make_note("weights-chosen", "The trajectory's last column was taken as density weights.")
        )

    encoded, output, units = encoding.encoded, encoding.output or encoding.encoded, None
    if encoded is not None and output is not None:
        output = output if output.matrix[:ndim].min() > 1 else encoded
        units, scale = find_unit(k, encoded, output, encoding.kind in _ROUND, notes)
        k = k * scale
    if is_stack and output is not None:
        encoded, units = encoded or output, units or guess_unit_by_reach(k, notes)
        centre = centre_steps(lines, 1, encoding.centre[1], int(encoded.matrix[2]), notes)
        cycles = (partitions - centre) / (output.matrix * overscan_of(encoded, output))[2]
        k = np.concatenate([k, cycles * units_per_cycle(output)[units][2]], axis=-1)
    options: dict[str, Any] = {"units": units} if units else {}
    if output is not None and output.matrix[:ndim].min() > 1:
        options["shape"] = output.matrix[:ndim].tolist()
    field = None if output is None or output.field is None else tuple(output.field[:ndim].tolist())
    return KSpace(samples.reshape(*frames.shape, *samples.shape[1:]), k, weights, field, options=options)


def _joined(lines: Readouts, frames: Frames, name: str) -> tuple[np.ndarray, np.ndarray]:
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

"""Readouts with stored positions. The formats define no unit for those, so it is told from how far they reach."""

from typing import Any

import numpy as np

from ...algorithms import mri
from ...algorithms.core import Diagnostic, InputError, make_note, make_warning, require_memory
from .._measurements import KSpace
from ._centres import centre_steps
from ._frames import Frames
from ._records import Encoding, Readouts, Space, overscan_of

_ROUND = ("radial", "goldenangle", "spiral")
_PROBES = 256  # readouts from which the meaning of a third column is told
_NEAR = 0.06  # how far a trajectory may end from the edge that its unit implies
_SAME = 0.02  # by which two pixel sizes or fields may differ through the header's rounding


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
        units, scale = _unit_of(k, encoded, output, encoding.kind in _ROUND, notes)
        k = k * scale
    if is_stack and output is not None:
        encoded, units = encoded or output, units or _guessed_unit(k, notes)
        centre = centre_steps(lines, 1, encoding.centre[1], int(encoded.matrix[2]), notes)
        cycles = (partitions - centre) / (output.matrix * overscan_of(encoded, output))[2]
        k = np.concatenate([k, cycles * _per_cycle(output)[units][2]], axis=-1)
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


def _per_cycle(output: Space) -> dict[str, np.ndarray]:
    """Return one cycle per output pixel in each unit, along each axis."""
    units = {"cycles/pixel": np.ones(3), "radians": np.full(3, 2 * np.pi), "1/fov": output.matrix * 1.0}
    if output.field is None:
        return units
    per_mm = output.matrix / output.field
    return units | {"1/m": 1e3 * per_mm, "rad/m": 2e3 * np.pi * per_mm, "1/mm": per_mm}


def _unit_of(
    k: np.ndarray, encoded: Space, output: Space, is_round: bool, notes: list[Diagnostic]
) -> tuple[str | None, np.ndarray]:
    """Return the unit in which the trajectory ends at the header's edge, and the factors to the output's."""
    ndim = k.shape[-1]
    reach = np.maximum(np.abs(k[np.isfinite(k).all(axis=-1)]).max(axis=0), 1e-30)
    overscan, matrix = overscan_of(encoded, output), encoded.matrix * 1.0
    fineness = matrix / (overscan * output.matrix)  # the output's pixel over the encoded one
    is_plain = abs(fineness[1] / fineness[0] - 1) < _SAME
    if is_round and reach[1] > 0.75 * reach[0]:  # the header's second size may count spokes or arms
        reach[:2] = reach[:2].max()
        fineness[1] = fineness[0] * _pixel_ratio(output)
        overscan[1] = matrix[0] / (fineness[1] * output.matrix[1])
    is_finer, ones = fineness[0] > 1 + _SAME, np.ones(3)
    for units, per_cycle in _per_cycle(output).items():
        # Each choice is the edge in cycles per output pixel, and the factor that the stored numbers need.
        choices = [(fineness / 2, ones)]
        if units == "1/fov":
            choices += [(fineness / 2, 1 / overscan), (ones / 2, ones)]
        elif units in ("cycles/pixel", "radians"):
            choices = [(ones / 2, ones)] if is_finer else [*choices, (fineness / 2, fineness)]
        misses = [np.abs(np.log(reach / (edge * per_cycle / scale)[:ndim])) for edge, scale in choices]
        if fitting := [i for i, miss in enumerate(misses) if miss[0] < _NEAR]:
            scale = choices[min(fitting, key=lambda i: round(misses[i].sum(), 3))][1][:ndim]
            is_rescaled = not np.allclose(scale, 1, atol=1e-3)
            if is_rescaled:
                notes.append(
                    make_note(
                        "trajectory-scaled",
                        "The trajectory refers to the encoded space, and was scaled to the image's.",
                    )
                )
            if units in ("cycles/pixel", "radians") and (is_finer if is_plain else is_rescaled and is_round):
                notes.append(_doubt())
            return units, scale if is_rescaled else ones[:ndim]
    if is_plain and (
        abs(fineness[0] - 1) > _SAME or (reach[0] > 1.2 * np.pi and abs(overscan[0] - 1) > _SAME)
    ):
        notes.append(_doubt())
    return None, ones[:ndim]


def _pixel_ratio(space: Space) -> float:
    pixel = np.ones(3) if space.field is None else space.field / space.matrix
    return float(pixel[1] / pixel[0])


def _doubt() -> Diagnostic:
    return make_warning(
        "trajectory-space-ambiguous",
        "The header leaves open whether the trajectory refers to the encoded space or to the image's, which "
        "differ; check the object's size.",
    )


def _guessed_unit(k: np.ndarray, notes: list[Diagnostic]) -> str:
    """Return a unit by the reach alone, since the partitions must be given in one."""
    edge = np.nanmax(np.abs(k))
    units = mri.unit_by_reach(edge)
    notes.append(
        make_warning(
            "trajectory-unit-ambiguous",
            f"The trajectory reaches {edge:.4g}, which is not the header's edge in any unit, and was taken as "
            f"{units}; check the object's size.",
        )
    )
    return units

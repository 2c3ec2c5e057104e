"""What a scanner's header leaves open: where k = 0 lies, by the echo's peak; the trajectory's unit, by its reach."""

from dataclasses import replace

import numpy as np

from ...algorithms import mri
from ...algorithms.core import Diagnostic, Notes, make_warning
from .._acquisitions import Readouts, Space, overscan_of

_PROBES = 32  # readouts in which the echo is sought
_PLAIN_SHIFT = 4  # samples; an echo may lie this far off by the gradients' delay alone

_NEAR = 0.06  # how far a trajectory may end from the edge that its unit implies
_SAME = 0.02  # by which two pixel sizes or fields may differ through the header's rounding


def find_central_step(lines: Readouts, axis: int, stated: int | None, size: int, notes: Notes) -> int:
    """Return the line (`axis` 0) or partition (1) at k = 0, of `size` encoded ones."""
    steps = lines.heads["step"][:, axis]
    first, last = int(steps.min()), int(steps.max())
    if first == last:
        return first
    if stated:  # 0 is also what writers leave there
        return stated
    if stated is None and (first, last) == (0, size - 1):
        return size // 2
    # The counters span the matrix, start at the first line of partial Fourier, or span a lower resolution.
    choices = [size // 2, last + 1 - (size + 1) // 2, (first + last + 1) // 2] + [0] * (stated == 0)
    power = [np.linalg.norm(lines.samples(i)) for i in range(len(lines))]
    peak = steps[np.argmax(np.nan_to_num(power))]
    gap = np.diff(np.unique(steps)).min()
    centre = choices[0] if abs(choices[0] - peak) <= gap else min(choices, key=lambda c: abs(c - peak))
    if centre not in (stated, size // 2):
        word = ("line", "partition")[axis]
        notes.note(
            "central-line-inferred",
            f"The header states no central {word}; by the signal it is {word} {centre}.",
        )
    return centre


def find_echo_centers(lines: Readouts, notes: Notes) -> Readouts:
    """Return the readouts with centres that count along rising k. Their steps must count from k = 0."""
    heads = lines.heads.copy()
    kinds, kind_of = np.unique(
        np.c_[heads["is_reversed"], heads["count"], heads["centre"]], axis=0, return_inverse=True
    )
    forward = {(count, centre) for is_reversed, count, centre in kinds.tolist() if not is_reversed}
    for i, (is_reversed, count, centre) in enumerate(kinds.tolist()):
        members, mirrored = kind_of.ravel() == i, count - 1 - centre
        if not 0 < centre < count:
            peak = _find_echo_peak(lines.where(members))
            if centre or peak > count // 8:
                heads["centre"][members] = count // 2 if abs(peak - count // 2) <= _PLAIN_SHIFT else peak
                notes.note(
                    "central-sample-inferred",
                    "The readouts state no central sample, so it was taken from the signal.",
                )
        elif is_reversed and abs(mirrored - centre) > _PLAIN_SHIFT:
            peak = _find_echo_peak(lines.where(members))
            heads["centre"][members] = min(centre, mirrored, key=lambda c: abs(c - peak))
        elif is_reversed and (count, mirrored) in forward and (count, centre) not in forward:
            heads["centre"][members] = mirrored
    return replace(lines, heads=heads)


def _find_echo_peak(lines: Readouts) -> int:
    """Return the strongest sample of the innermost readouts, which have one length and direction."""
    power = np.zeros(lines.heads["count"][0])
    for i in np.argsort(np.abs(lines.heads["step"]).sum(axis=1), kind="stable")[:_PROBES]:
        power[lines.kept(i)] += np.nansum(np.abs(lines.samples(i)).astype(float) ** 2, axis=0)
    return int(np.argmax(power[::-1] if lines.heads["is_reversed"][0] else power))


def tabulate_units(output: Space) -> dict[str, np.ndarray]:
    """Return one cycle per output pixel in each unit, along each axis."""
    units = {"cycles/pixel": np.ones(3), "radians": np.full(3, 2 * np.pi), "1/fov": output.matrix * 1.0}
    if output.field is None:
        return units
    per_mm = output.matrix / output.field
    return units | {"1/m": 1e3 * per_mm, "rad/m": 2e3 * np.pi * per_mm, "1/mm": per_mm}


def find_unit(
    k: np.ndarray, encoded: Space, output: Space, is_round: bool, notes: Notes
) -> tuple[str | None, np.ndarray]:
    """Return the unit in which the trajectory ends at the header's edge, and the factors to the output's."""
    ndim = k.shape[-1]
    reach = np.maximum(np.abs(k[np.isfinite(k).all(axis=-1)]).max(axis=0), 1e-30)
    overscan, matrix = overscan_of(encoded, output), encoded.matrix * 1.0
    fineness = matrix / (overscan * output.matrix)  # the output's pixel over the encoded one
    is_plain = abs(fineness[1] / fineness[0] - 1) < _SAME
    if is_round and reach[1] > 0.75 * reach[0]:  # the header's second size may count spokes or arms
        reach[:2] = reach[:2].max()
        fineness[1] = fineness[0] * _compute_pixel_aspect(output)
        overscan[1] = matrix[0] / (fineness[1] * output.matrix[1])
    is_finer, ones = fineness[0] > 1 + _SAME, np.ones(3)
    for units, per_cycle in tabulate_units(output).items():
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
                notes.note(
                    "trajectory-scaled",
                    "The trajectory refers to the encoded space, and was scaled to the image's.",
                )
            if units in ("cycles/pixel", "radians") and (is_finer if is_plain else is_rescaled and is_round):
                notes.append(_make_ambiguous_space_warning())
            return units, scale if is_rescaled else ones[:ndim]
    if is_plain and (
        abs(fineness[0] - 1) > _SAME or (reach[0] > 1.2 * np.pi and abs(overscan[0] - 1) > _SAME)
    ):
        notes.append(_make_ambiguous_space_warning())
    return None, ones[:ndim]


def _compute_pixel_aspect(space: Space) -> float:
    pixel = np.ones(3) if space.field is None else space.field / space.matrix
    return float(pixel[1] / pixel[0])


def _make_ambiguous_space_warning() -> Diagnostic:
    return make_warning(
        "trajectory-space-ambiguous",
        "The header leaves open whether the trajectory refers to the encoded space or to the image's, which "
        "differ; check the object's size.",
    )


def guess_unit_by_reach(k: np.ndarray, notes: Notes) -> str:
    """Return a unit by the reach alone, since the partitions must be given in one."""
    edge = np.nanmax(np.abs(k))
    units = mri.infer_trajectory_unit(edge)
    notes.warn(
        "trajectory-unit-ambiguous",
        f"The trajectory reaches {edge:.4g}, which is not the header's edge in any unit, and was taken as "
        f"{units}; check the object's size.",
    )
    return units

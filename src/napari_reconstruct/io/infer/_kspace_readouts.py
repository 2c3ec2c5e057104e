"""What a scanner's header leaves open: where k = 0 lies, from the echo's peak, and the trajectory's unit."""

from dataclasses import replace

import numpy as np

from ...algorithms import mri
from ...algorithms.core import Diagnostic, Notes, make_warning
from .._acquisitions import Readouts, Space, compute_oversampling
from ._constants import ECHO_PROBES, EDGE_TOLERANCE, HEADER_ROUNDING, MAX_GRADIENT_DELAY, MIN_CIRCULAR_ASPECT


def find_central_step(lines: Readouts, axis: int, stated: int | None, size: int, notes: Notes) -> int:
    """Return the line (`axis` 0) or partition (1) at k = 0, of `size` encoded ones.

    The header's `stated` one holds. Without it, the usual ways of counting give a few choices, and the one nearest to
    the strongest readout is taken.
    """
    steps = lines.heads["step"][:, axis]
    first = int(steps.min())
    last = int(steps.max())
    if first == last:
        return first
    if stated:  # 0 is also what writers leave there
        return stated
    if stated is None and (first, last) == (0, size - 1):
        return size // 2
    # The counters span the matrix, start at the first line of partial Fourier, or span a lower resolution.
    choices = [size // 2, last + 1 - (size + 1) // 2, (first + last + 1) // 2]
    if stated == 0:
        choices.append(0)
    power = [np.linalg.norm(lines.samples(i)) for i in range(len(lines))]
    peak = steps[np.argmax(np.nan_to_num(power))]
    spacing = np.diff(np.unique(steps)).min()
    center = choices[0] if abs(choices[0] - peak) <= spacing else min(choices, key=lambda c: abs(c - peak))
    if center not in (stated, size // 2):
        word = ("line", "partition")[axis]
        notes.note(
            "central-line-inferred",
            f"The header states no central {word}; by the signal it is {word} {center}.",
        )
    return center


def find_echo_centers(lines: Readouts, notes: Notes) -> Readouts:
    """Return the readouts with central samples that count along rising k. Their steps must count from k = 0.

    A missing center is taken from the echo's peak. That of a reversed readout may have been counted from either end:
    the peak decides, or if the two are too close for that, the center of the forward readouts.
    """
    heads = lines.heads.copy()
    kinds, kind_of = np.unique(
        np.c_[heads["is_reversed"], heads["count"], heads["centre"]], axis=0, return_inverse=True
    )
    forward = {(count, center) for is_reversed, count, center in kinds.tolist() if not is_reversed}
    for i, (is_reversed, count, center) in enumerate(kinds.tolist()):
        members = kind_of.ravel() == i
        mirrored = count - 1 - center
        if not 0 < center < count:
            peak = _find_echo_peak(lines.where(members))
            if center or peak > count // 8:
                heads["centre"][members] = (
                    count // 2 if abs(peak - count // 2) <= MAX_GRADIENT_DELAY else peak
                )
                notes.note(
                    "central-sample-inferred",
                    "The readouts state no central sample, so it was taken from the echo's peak.",
                )
        elif is_reversed and abs(mirrored - center) > MAX_GRADIENT_DELAY:
            peak = _find_echo_peak(lines.where(members))
            heads["centre"][members] = min(center, mirrored, key=lambda c: abs(c - peak))
        elif is_reversed and (count, mirrored) in forward and (count, center) not in forward:
            heads["centre"][members] = mirrored
    return replace(lines, heads=heads)


def _find_echo_peak(lines: Readouts) -> int:
    """Return the strongest sample of the innermost readouts, which have one length and direction."""
    power = np.zeros(lines.heads["count"][0])
    for i in np.argsort(np.abs(lines.heads["step"]).sum(axis=1), kind="stable")[:ECHO_PROBES]:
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
    k: np.ndarray, encoded: Space, output: Space, is_circular: bool, notes: Notes
) -> tuple[str | None, np.ndarray]:
    """Return the unit in which `k` (..., ndim) ends at the header's edge of k-space, or None, and a factor per axis.

    The factors convert a trajectory that refers to the encoded space to the output's. `is_circular` says that the
    header names a radial or spiral scan.
    """
    ndim = k.shape[-1]
    extent = np.maximum(np.abs(k[np.isfinite(k).all(axis=-1)]).max(axis=0), 1e-30)
    overscan = compute_oversampling(encoded, output)
    matrix = encoded.matrix * 1.0
    pixel_ratio = matrix / (overscan * output.matrix)  # the output's pixel over the encoded one
    is_isotropic = abs(pixel_ratio[1] / pixel_ratio[0] - 1) < HEADER_ROUNDING
    # The header's second size may count spokes or arms.
    if is_circular and extent[1] > MIN_CIRCULAR_ASPECT * extent[0]:
        extent[:2] = extent[:2].max()
        pixel_ratio[1] = pixel_ratio[0] * _compute_pixel_aspect(output)
        overscan[1] = matrix[0] / (pixel_ratio[1] * output.matrix[1])
    is_finer = pixel_ratio[0] > 1 + HEADER_ROUNDING
    ones = np.ones(3)
    for units, per_cycle in tabulate_units(output).items():
        # Each choice is the edge in cycles per output pixel, and the factor that the stored numbers need.
        choices = [(pixel_ratio / 2, ones)]
        if units == "1/fov":
            choices += [(pixel_ratio / 2, 1 / overscan), (ones / 2, ones)]
        elif units in ("cycles/pixel", "radians"):
            choices = [(ones / 2, ones)] if is_finer else [*choices, (pixel_ratio / 2, pixel_ratio)]
        errors = [np.abs(np.log(extent / (edge * per_cycle / scale)[:ndim])) for edge, scale in choices]
        if fitting := [i for i, error in enumerate(errors) if error[0] < EDGE_TOLERANCE]:
            scale = choices[min(fitting, key=lambda i: round(errors[i].sum(), 3))][1][:ndim]
            is_rescaled = not np.allclose(scale, 1, atol=1e-3)
            if is_rescaled:
                notes.note(
                    "trajectory-scaled",
                    "The trajectory refers to the encoded space, and was scaled to the reconstruction space.",
                )
            is_ambiguous = is_finer if is_isotropic else is_rescaled and is_circular
            if units in ("cycles/pixel", "radians") and is_ambiguous:
                notes.append(_make_ambiguous_space_warning())
            return units, scale if is_rescaled else ones[:ndim]
    # An extent beyond that of radians is in 1/FOV, where it matters which field of view is meant.
    depends_on_fov = extent[0] > 1.2 * np.pi and abs(overscan[0] - 1) > HEADER_ROUNDING
    if is_isotropic and (abs(pixel_ratio[0] - 1) > HEADER_ROUNDING or depends_on_fov):
        notes.append(_make_ambiguous_space_warning())
    return None, ones[:ndim]


def _compute_pixel_aspect(space: Space) -> float:
    pixel = np.ones(3) if space.field is None else space.field / space.matrix
    return float(pixel[1] / pixel[0])


def _make_ambiguous_space_warning() -> Diagnostic:
    return make_warning(
        "trajectory-space-ambiguous",
        "The header does not say whether the trajectory refers to the encoded space or to the reconstruction space, "
        "which differ, so the image may be magnified or shrunk; check the object's size.",
    )


def guess_unit_by_extent(k: np.ndarray, notes: Notes) -> str:
    """Return a unit by the trajectory's extent alone, since the partitions must be given in one."""
    edge = np.nanmax(np.abs(k))
    units = mri.infer_trajectory_unit(edge)
    notes.warn(
        "trajectory-unit-ambiguous",
        f"The trajectory reaches {edge:.4g}, which is not the header's edge of k-space in any unit, and was "
        f"taken as {units}. The wrong unit magnifies or shrinks the image; check the object's size.",
    )
    return units

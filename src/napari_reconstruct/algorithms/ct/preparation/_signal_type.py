"""Whether a scan holds detector counts or attenuation, for `signal="auto"`.

Only line integrals meet the moment conditions: every parallel projection has the same sum, and its first moment is a
sinusoid of the angle. Where that does not decide, the shape of the mean projection and the noise do.
"""

from collections import Counter

import numpy as np

from ...core import Notes
from ...inverse import estimate_white_noise, rms
from .._ray_statistics import correlate_with_slab
from ..geometry._angles import AngularCoverage
from ._constants import (
    AIR_LEVEL,
    FULL_BEAM_LEVEL,
    MAX_DETECTOR_GAIN,
    MAX_MOMENT_INCONSISTENCY,
    MAX_TRANSMISSION,
    MIN_COUNTS,
    MIN_SLAB_CORRELATION,
    SIGNAL_INCONSISTENCY_RATIO,
)
from ._open_beam import average_in_blocks, drop_missing_views, has_level_end

_OVERRIDES = "`signal` overrides this"


def infer_signal_type(stored: np.ndarray, angles: np.ndarray, is_fan: bool, notes: Notes) -> str:
    """Return "counts" or "attenuation" for some rows as they are stored, shape (views, rows, columns).

    Each row votes for the interpretation under which its projections are consistent. Where the votes do not decide,
    the mean projection and the noise do.
    """
    sinograms = [
        drop_missing_views(sinogram, angles)
        for sinogram in stored.swapaxes(0, 1)
        if not np.isnan(sinogram).all()
    ]
    votes = Counter(
        choose_consistent_signal(*sinogram, is_fan) or _infer_signal_from_slab(*sinogram)
        for sinogram in sinograms
    )
    lead = votes["counts"] - votes["attenuation"]
    rows = np.concatenate([sinogram[:: len(sinograms)] for sinogram, _ in sinograms])
    profile = rows.mean(axis=0)
    has_air_at_zero, is_darker_inside = _describe_profile(profile)
    if abs(lead) > len(sinograms) / 4:
        signal = "counts" if lead > 0 else "attenuation"
        if signal == "counts" or is_darker_inside:
            notes.note(
                "signal-inferred",
                f"The projections are more consistent as {signal}, so they were read that way; {_OVERRIDES}.",
            )
        return signal
    if is_darker_inside and has_level_end(profile):
        notes.note(
            "signal-inferred",
            f"The sinogram is darker inside the object, so it was read as counts; {_OVERRIDES}.",
        )
        return "counts"
    has_photon_noise = _has_photon_statistics(rows)
    if has_air_at_zero or not (is_darker_inside or has_photon_noise):
        return "attenuation"
    guess = "counts" if has_photon_noise or rows.max() < MAX_TRANSMISSION else "attenuation"
    notes.warn(
        "signal-ambiguous",
        "The projections are equally consistent as counts and as attenuation, and show no open beam. "
        f"They were read as {guess}; if the image is inverted, set `signal`.",
    )
    return guess


def _describe_profile(profile: np.ndarray) -> tuple[bool, bool]:
    """Tell whether an end of the mean view reads zero, and whether the values fall from the ends into the object."""
    edge_width = max(1, profile.size // 25)
    ends = np.median(profile[:edge_width]), np.median(profile[-edge_width:])
    # With the axis far off the middle one end lies inside the object. Counts never come near zero there.
    if min(ends) <= AIR_LEVEL * profile.max():
        return True, False
    return False, min(ends) > profile.mean() or max(ends) > FULL_BEAM_LEVEL * profile.max() > profile.mean()


def _has_photon_statistics(rows: np.ndarray) -> bool:
    """Tell whether the values look like counts: large, and either whole numbers or with Poisson-like noise."""
    level = float(np.median(rows))
    return level > MIN_COUNTS and (
        np.array_equal(rows, np.round(rows))
        or 0.05 < estimate_white_noise(rows) ** 2 / level < MAX_DETECTOR_GAIN
    )


def choose_consistent_signal(rows: np.ndarray, views: np.ndarray, is_fan: bool) -> str | None:
    """Return "counts" or "attenuation" if only that interpretation passes the moment conditions, or else None.

    In attenuation, all that moves in the sinogram (views, columns) keeps its mass and circles the axis.
    """
    if (rows.mean(axis=0) > 0).all():
        rows = rows[:, np.abs(rows).max(axis=0) > 0.05 * np.abs(rows).max()]
    if len(rows) < 12 or rows.shape[1] < 8 or np.quantile(rows, 0.01) <= 0:
        return None
    logarithms = np.log(np.maximum(rows, np.quantile(rows, 1e-4).clip(1e-4 * rows.max())))
    inconsistency = {
        "attenuation": _measure_moment_inconsistency(rows, views, is_fan),
        "counts": _measure_moment_inconsistency(logarithms, views, is_fan),
    }
    better, worse = sorted(inconsistency, key=lambda name: inconsistency[name][0])
    lower, noise = inconsistency[better]
    higher, _ = inconsistency[worse]
    is_clearly_better = higher > SIGNAL_INCONSISTENCY_RATIO * max(lower, noise)
    is_consistent = lower < MAX_MOMENT_INCONSISTENCY + 2 * noise
    return better if is_clearly_better and is_consistent else None


def _measure_moment_inconsistency(rows: np.ndarray, views: np.ndarray, is_fan: bool) -> tuple[float, float]:
    """Return the slow variation of the zeroth and first moments that no object explains, and what noise would give.

    Both are fractions of the part of the sinogram that changes with the angle.
    """
    moving = rows - rows.mean(axis=0)
    signal = rms(average_in_blocks(moving, 32)) or np.inf
    position = np.linspace(-1, 1, rows.shape[1]) * 3**0.5
    coverage = AngularCoverage.of(views, 2 * np.pi)
    start = coverage.angles[(np.argmax(coverage.gaps) + 1) % len(coverage.gaps)]
    scan_fraction = (views - start + 1e-4) % (2 * np.pi) / coverage.angular_range
    slow_basis = np.cos(np.pi * np.outer(scan_fraction, np.arange(1, min(11, len(views) // 2))))
    # An object allows each moment a few harmonics of the angle. What is left of the slow cosines is inconsistent.
    parts = []
    for degree, moment in enumerate((moving.mean(axis=1), moving @ position / len(position))):
        phases = np.outer(views, np.arange(1, degree + 2 * is_fan + 1))
        allowed_basis = np.c_[np.ones(len(views)), np.cos(phases), np.sin(phases)]
        parts.append(
            np.linalg.qr(np.c_[allowed_basis, slow_basis])[0][:, allowed_basis.shape[1] :].T @ moment
        )
    residual = np.concatenate(parts)
    noise = estimate_white_noise(moving) * (len(residual) / moving.size) ** 0.5
    return float(np.linalg.norm(residual)) / len(views) ** 0.5 / signal, noise / signal


def _infer_signal_from_slab(rows: np.ndarray, views: np.ndarray) -> str | None:
    """Return "counts" or "attenuation" for the tilt series of a slab, and otherwise None.

    A slab that is tilted to either side gets thicker, which lowers counts and raises attenuation.
    """
    correlation = correlate_with_slab(rows, views) if rows.min() >= 0 else 0.0
    if abs(correlation) < MIN_SLAB_CORRELATION:
        return None
    return "attenuation" if correlation > 0 else "counts"

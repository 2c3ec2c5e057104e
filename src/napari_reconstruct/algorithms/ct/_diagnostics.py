"""The checks of one slice: misread values, consistency with the geometry, and what the scan does not measure.

The consistency check itself, and the search for the geometry error behind a poor fit, are in `_geometry_checks`.
"""

from functools import partial

import numpy as np

from ..core import Diagnostic, Remedy, make_note, make_warning, place_in_stack
from ..inverse import (
    ResidualStatistics,
    Solution,
    check_consistency,
    check_prediction,
)
from ._constants import (
    MAX_DEAD_BAND,
    MIN_FBP_VIEWS_PER_PIXEL,
    OFFSET_DETECTOR_RATIO,
)
from ._geometry_checks import CoarseScan, propose_geometry_errors
from ._ray_statistics import EdgeStatistics, is_transposed
from ._slice import SliceProblem
from .geometry._angles import AngularCoverage

_ADVICE = "check the angles and their order, the center of rotation, the geometry and the calibration"


def check_slice(
    data: SliceProblem, edges: EdgeStatistics, solution: Solution, is_planar: bool = True
) -> tuple[ResidualStatistics | None, list[Diagnostic]]:
    """Return the residual of the consistency check, if it ran, and all diagnostics of a slice.

    A row of a cone beam outside the plane of the source (not `is_planar`) is the scan of no image, so its
    consistency is not checked.
    """
    # The slices of a stack share their layout and their signal, and a row of mere air may look like either error.
    if place_in_stack().is_first and (misread := _check_misread_values(data, edges)):
        return None, _note_negative_values(solution) + misread
    fit = None
    fit_warnings = []
    if (
        is_planar
        and (coarse := CoarseScan.of(data, edges.is_truncated or edges.looks_like_counts)) is not None
    ):
        fit = coarse.fit()
        fit_warnings = check_consistency(
            fit, partial(propose_geometry_errors, coarse, data, fit.residual), "rays", _ADVICE
        )
    fit_warnings = fit_warnings or _check_undersampling(data, solution)
    return fit, [
        *_note_negative_values(solution),
        *fit_warnings,
        *_check_missing_wedge(data),
        *_check_detector_coverage(data),
    ]


def _check_misread_values(data: SliceProblem, edges: EdgeStatistics) -> list[Diagnostic]:
    """Warn of a sinogram that is transposed, or that holds counts."""
    if data.layout is not None and is_transposed(data.values, data.layout.views):
        return [
            make_warning(
                "sinogram-transposed", "The sinogram seems to have its views along the columns; transpose it."
            )
        ]
    if edges.looks_like_counts:
        return [
            make_warning(
                "counts-not-attenuation",
                "The values fall inside the object, as counts do; convert counts to attenuation first, "
                "unless this is a hollow object that is wider than the detector.",
            )
        ]
    return []


def _check_missing_wedge(data: SliceProblem) -> list[Diagnostic]:
    if (wedge := data.wedge) is None:
        return []
    return [
        make_warning(
            "missing-wedge",
            f"The projections leave a missing wedge of {np.degrees(wedge.width):.0f} of 180 degrees. Edges along the "
            "missing directions were not measured, so they are smeared or guessed however small the residual is; "
            "scan a wider angular range if you can.",
        )
    ]


def _check_detector_coverage(data: SliceProblem) -> list[Diagnostic]:
    """Warn of rays that no view has: beyond the near end of an offset detector, or in a wide band of it."""
    if (layout := data.layout) is None:
        return []
    has_rays = np.asarray(data.known.any(axis=0))
    columns = np.flatnonzero(has_rays)
    if AngularCoverage.of(layout.views, 2 * np.pi).gaps.max() < np.pi / 4:
        mirrored = np.interp(
            -layout.offsets, np.sort(layout.offsets), has_rays[np.argsort(layout.offsets)], 0, 0
        )
        columns = np.flatnonzero(has_rays | (mirrored > 0.5))
    else:
        near, far = sorted(columns[[0, -1]], key=lambda column: abs(layout.offsets[column]))
        is_offset = abs(layout.offsets[near]) < OFFSET_DETECTOR_RATIO * abs(layout.offsets[far])
        sampled = data.values[:: max(1, len(layout.views) // 8)]
        if is_offset and np.nanmean(data.values[:, near]) > 0.2 * np.nanmax(sampled, initial=0):
            return [
                make_warning(
                    "offset-detector",
                    "The rotation axis lies far off the detector's middle and the object extends beyond its near end, "
                    "which needs a 360-degree scan; only the middle of the image was measured from all sides.",
                )
            ]
    if (band := int(np.diff(columns).max(initial=1)) - 1) > max(5, MAX_DEAD_BAND * len(has_rays)):
        return [
            make_warning(
                "dead-detector-band",
                f"{band} neighboring detector pixels have no data in any projection, so a ring of the image was "
                "not measured; check the mask and the NaN values.",
            )
        ]
    return []


def _check_undersampling(data: SliceProblem, solution: Solution) -> list[Diagnostic]:
    """Warn of too few views for FBP, or of an iterative fit that predicts the held-out rays poorly."""
    views = 0 if data.layout is None else int(data.known.any(axis=1).sum())
    if not solution.options.algorithm.is_iterative:
        if views >= MIN_FBP_VIEWS_PER_PIXEL * min(data.values.shape[1], max(data.grid.shape)):
            return []
        return [
            make_warning(
                "fbp-few-views",
                f"{views} views are too few for filtered backprojection, which streaks; the method tv suits them.",
                Remedy("Use tv", {"method": "tv"}),
            )
        ]
    if views and not place_in_stack().is_first:  # it has the first's views, and may hold nothing but air
        return []
    return check_prediction(
        max(solution.scores.values(), default=0.0), data.sample()[2], data.noise, "rays", _ADVICE
    )


def _note_negative_values(solution: Solution) -> list[Diagnostic]:
    options = solution.options
    was_tuned = "held_back_error" in solution.scores
    if was_tuned and options.algorithm.obeys("nonnegative") and options.nonnegative is False:
        return [make_note("negative-values-allowed", "Negative values are allowed in the image.")]
    return []

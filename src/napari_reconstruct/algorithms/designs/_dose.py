"""The dose study: reconstruction error against the number of rays, for full grids, blending designs and random rays."""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import Option, Progress, check_options, subprogress
from ..ct import Lines, project, reconstruct_ct
from ..splines import resample
from ._blending import BlendingDesign, design_size
from ._simulate import (
    FAN_SOURCE_DISTANCE,
    Photons,
    add_photon_noise,
    as_grey_image,
    object_radius,
    parallel_lines_at,
)

_MAX_WIDTH = 128  # pixels, of the reconstructions


class Dose(NamedTuple):
    """The root mean square errors at the number of rays of one design."""

    n: int
    level: int
    rays: int
    grid_fbp: float
    design_fbp: float
    grid_direct: float
    design_direct: float
    random_direct: float


@check_options
def dose_study(
    image: ArrayLike,
    *,
    most_rays: Annotated[
        int,
        Option(
            "The dose study goes from a sixteenth of this many rays up to it.",
            advanced=True,
            minimum=1000,
            maximum=200_000,
        ),
    ] = 12_000,
    geometry: Annotated[
        Literal["parallel", "fan"],
        Option(
            "The dose study's scan: parallel rays over 180 degrees, or a fan beam over 360.",
            advanced=True,
        ),
    ] = "parallel",
    photons: Photons = None,
    progress: Progress | None = None,
) -> list[Dose]:
    """Reconstruct `image` from designs of level 1 and 2, and from a full grid and random rays of each one's count.

    "fbp" fills the design's sinogram by linear blending first; "direct" fits the rays by total variation. The
    rays pass through the image as it is, and the errors are taken on a copy at most 128 pixels wide.

    The fan is that of section 4 of Wahba's report: its rays lie at equal angles, and the sinogram is periodic in the
    source's angle and zero at the fan's edge.
    """
    source = as_grey_image(image)
    random = np.random.default_rng(0)
    truth = resample(
        source, factor=min(1, _MAX_WIDTH / max(source.shape)), order=1, shrink="least-squares"
    ).image
    pixel_size = max(source.shape) / max(truth.shape)
    radius = object_radius(source)

    lines_at = _fan_lines_at if geometry == "fan" else parallel_lines_at
    view_boundary: Any = "periodic" if geometry == "fan" else "free"

    def measure(lines: Lines) -> np.ndarray:
        return add_photon_noise(project(source, lines), photons, random)

    def reconstruction_error(values: np.ndarray, lines: Lines, method: Any, report: Progress) -> float:
        result = reconstruct_ct(
            values,
            lines,
            method=method,
            shape=truth.shape,
            pixel_size=pixel_size,
            margin=0,
            background=0,
            progress=report,
        )
        return float(np.sqrt(np.mean((result.image - truth) ** 2)))

    def full_grid(views: int, detector_pixels: int) -> Lines:
        return lines_at(
            np.moveaxis(np.indices((views, detector_pixels)) + 0.5, 0, -1) / (views, detector_pixels), radius
        )

    sizes = sorted(
        {(level, _choose_base(most_rays / divisor, level)) for level in (1, 2) for divisor in (16, 6, 2.5, 1)}
    )
    fine_views = 6 * _MAX_WIDTH if geometry == "fan" else 3 * _MAX_WIDTH
    fine = full_grid(fine_views, 2 * _MAX_WIDTH)
    rows = []
    for done, (level, n) in enumerate(sizes):
        stages = [
            subprogress(progress, (done + i / 4) / len(sizes), (done + (i + 1) / 4) / len(sizes))
            for i in range(4)
        ]
        design = BlendingDesign(n, level)
        count = len(design.points)
        layouts = (
            full_grid(*_grid_shape(count)),
            lines_at(design.points, radius),
            lines_at(random.random((count, 2)), radius),
        )
        values = [measure(lines) for lines in layouts]
        filled = design.interpolate(values[1], fine.shape, boundary=(view_boundary, "zero"))
        by_fbp = (
            reconstruction_error(values[0], layouts[0], "fbp", stages[0]),
            reconstruction_error(filled, fine, "fbp", stages[0]),
        )
        direct = (
            reconstruction_error(data, lines, "tv", report)
            for data, lines, report in zip(values, layouts, stages[1:], strict=True)
        )
        rows.append(Dose(n, level, count, *by_fbp, *direct))
    return rows


def _fan_lines_at(points: np.ndarray, radius: float) -> Lines:
    """Return the lines for points of the unit square: 360 degrees of the source down it, and the fan across."""
    fan_angle = (2 * points[..., 1] - 1) * math.asin(1 / FAN_SOURCE_DISTANCE)
    return Lines(FAN_SOURCE_DISTANCE * radius * np.sin(fan_angle), 2 * np.pi * points[..., 0] - fan_angle)


def _grid_shape(count: int) -> tuple[int, int]:
    """Return the numbers of views and detector pixels whose product is closest to `count`.

    Their ratio is near 1:2, as in the paper's scan.
    """
    near = range(round(math.sqrt(count / 2)), round(math.sqrt(count / 1.5)) + 1)
    views = min(near, key=lambda n: abs(n * round(count / n) - count))
    return views, round(count / views)


def _choose_base(count: float, level: int) -> int:
    """Return the n whose design of this level has about `count` points."""
    return min(range(2, 100), key=lambda n: abs(math.log(design_size(n, level) / count)))

"""How the error of one image falls with the number of rays, for each way of placing them."""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import Option, Progress, check_options, subprogress
from ..ct import Lines, project, reconstruct_ct
from ..splines import resample
from ._blending import BlendingDesign, design_size
from ._simulate import SOURCE, Photons, lines_at, plain_image, radius_of, with_photon_noise

_WIDTH = 128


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
            "The dose study's scan: parallel rays over half a turn, or a fan beam over a full one.",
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
    source, random = plain_image(image), np.random.default_rng(0)
    truth = resample(source, factor=min(1, _WIDTH / max(source.shape)), order=1, shrink="least-squares").image
    pixel_size, radius = max(source.shape) / max(truth.shape), radius_of(source)

    place = _fan_at if geometry == "fan" else lines_at
    first_view: Any = "periodic" if geometry == "fan" else "free"

    def measured(lines: Lines) -> np.ndarray:
        return with_photon_noise(project(source, lines), photons, random)

    def error(values: np.ndarray, lines: Lines, method: Any, report: Progress) -> float:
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

    def full_grid(views: int, cells: int) -> Lines:
        return place(np.moveaxis(np.indices((views, cells)) + 0.5, 0, -1) / (views, cells), radius)

    sizes = sorted(
        {(level, _base_for(most_rays / share, level)) for level in (1, 2) for share in (16, 6, 2.5, 1)}
    )
    fine, rows = full_grid(3 * _WIDTH * (1 + (geometry == "fan")), 2 * _WIDTH), []
    for done, (level, n) in enumerate(sizes):
        stages = [
            subprogress(progress, (done + i / 4) / len(sizes), (done + (i + 1) / 4) / len(sizes))
            for i in range(4)
        ]
        design = BlendingDesign(n, level)
        count = len(design.points)
        placed = (
            full_grid(*_grid_of(count)),
            place(design.points, radius),
            place(random.random((count, 2)), radius),
        )
        values = [measured(lines) for lines in placed]
        filled = design.interpolate(values[1], fine.shape, boundary=(first_view, "zero"))
        by_fbp = error(values[0], placed[0], "fbp", stages[0]), error(filled, fine, "fbp", stages[0])
        direct = (
            error(data, lines, "tv", report)
            for data, lines, report in zip(values, placed, stages[1:], strict=True)
        )
        rows.append(Dose(n, level, count, *by_fbp, *direct))
    return rows


def _fan_at(points: np.ndarray, radius: float) -> Lines:
    """Return the lines for points of the unit square: a full turn of the source down it, and the fan across."""
    in_fan = (2 * points[..., 1] - 1) * math.asin(1 / SOURCE)
    return Lines(SOURCE * radius * np.sin(in_fan), 2 * np.pi * points[..., 0] - in_fan)


def _grid_of(count: int) -> tuple[int, int]:
    """Return views and cells. Half as many views is the paper's scan; of those near it, the closest to the count."""
    near = range(round(math.sqrt(count / 2)), round(math.sqrt(count / 1.5)) + 1)
    views = min(near, key=lambda n: abs(n * round(count / n) - count))
    return views, round(count / views)


def _base_for(count: float, level: int) -> int:
    return min(range(2, 100), key=lambda n: abs(math.log(design_size(n, level) / count)))

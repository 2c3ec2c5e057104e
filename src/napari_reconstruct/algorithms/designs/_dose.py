"""How the error of one image falls with the number of rays, for each way of placing them."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import Option, Progress, checked, span
from ..ct import Lines, project, reconstruct_ct
from ..splines import resample
from ._blending import BlendingDesign, design_size
from ._simulate import Photons, lines_at, plain_image, radius_of, with_photon_noise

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


@checked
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
    photons: Photons = None,
    progress: Progress | None = None,
) -> list[Dose]:
    """Reconstruct `image` from designs of level 1 and 2, and from a full grid and random rays of each one's count.

    "fbp" fills the design's sinogram by linear blending first; "direct" fits the rays by total variation. The
    rays pass through the image as it is, and the errors are taken on a copy at most 128 pixels wide.
    """
    source, random = plain_image(image), np.random.default_rng(0)
    truth = resample(source, factor=min(1, _WIDTH / max(source.shape)), order=1).image
    pixel_size, radius = max(source.shape) / max(truth.shape), radius_of(source)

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
        return lines_at(np.moveaxis(np.indices((views, cells)) + 0.5, 0, -1) / (views, cells), radius)

    sizes = sorted(
        {(level, _base_for(most_rays / share, level)) for level in (1, 2) for share in (16, 6, 2.5, 1)}
    )
    fine, rows = full_grid(3 * _WIDTH, 2 * _WIDTH), []
    for done, (level, n) in enumerate(sizes):
        stages = [
            span(progress, (done + i / 4) / len(sizes), (done + (i + 1) / 4) / len(sizes)) for i in range(4)
        ]
        design = BlendingDesign(n, level)
        count = len(design.points)
        # Half as many views as cells is the paper's scan; of those near it, the one closest to the count.
        views = min(
            range(round(math.sqrt(count / 2)), round(math.sqrt(count / 1.5)) + 1),
            key=lambda v: abs(v * round(count / v) - count),
        )
        placed = (
            full_grid(views, round(count / views)),
            lines_at(design.points, radius),
            lines_at(random.random((count, 2)), radius),
        )
        values = [measured(lines) for lines in placed]
        filled = design.interpolate(values[1], fine.shape, boundary=("free", "zero"))
        by_fbp = error(values[0], placed[0], "fbp", stages[0]), error(filled, fine, "fbp", stages[0])
        direct = (
            error(data, lines, "tv", report)
            for data, lines, report in zip(values, placed, stages[1:], strict=True)
        )
        rows.append(Dose(n, level, count, *by_fbp, *direct))
    return rows


def _base_for(count: float, level: int) -> int:
    return min(range(2, 100), key=lambda n: abs(math.log(design_size(n, level) / count)))

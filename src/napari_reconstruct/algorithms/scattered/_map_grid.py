"""The output grid, and latitude and longitude as a plane that is true to scale at the points' middle latitude."""

import math
from typing import NamedTuple

import numpy as np

from ..core import Diagnostic, InputError, check_pixel_count, make_warning, per_axis
from ._constants import LONGITUDE_GAP_MARGIN, MAX_EAST_SCALE_RATIO

Numbers = float | tuple[float, ...] | None


class MapGrid(NamedTuple):
    """Pixel `index` lies at ``origin + index * spacing``."""

    shape: tuple[int, ...]
    origin: tuple[float, ...]
    spacing: tuple[float, ...]

    def offsets(self, flat: np.ndarray) -> np.ndarray:
        """Return where the pixels with these flat indices lie, from the origin."""
        return np.transpose(np.unravel_index(flat, self.shape)) * self.spacing

    def sample(self, shown: np.ndarray, count: int) -> np.ndarray:
        """Return the offsets of pixels drawn at random from those that are `shown`."""
        flat = np.flatnonzero(shown)
        return self.offsets(np.random.default_rng(0).choice(flat, min(flat.size, count), replace=False))


def resolve_grid(
    points: np.ndarray,
    shape: int | tuple[int, ...] | None,
    origin: Numbers,
    spacing: Numbers,
    scales: np.ndarray,
) -> MapGrid:
    """Complete the grid so that its outer pixel centers lie on the outermost points.

    With neither shape nor spacing, pixels are square once the axes are multiplied by `scales`.
    """
    ndim = points.shape[1]
    start = points.min(axis=0) if origin is None else np.array(per_axis(origin, ndim, "origin"), float)
    extent = np.maximum(points.max(axis=0) - start, 0)
    if spacing is not None:
        steps = np.array(per_axis(spacing, ndim, "spacing"), float)
    elif shape is not None:
        steps = extent / np.maximum(np.array(per_axis(shape, ndim, "shape")) - 1, 1)
        steps[steps == 0] = steps.max() or 1.0
    else:
        steps = ((extent * scales).max() / (255 if ndim < 3 else 63) or 1.0) / scales
    if shape is None:
        shape = tuple(
            math.ceil(check_pixel_count(length / step, "choose a wider spacing") - 1e-9) + 1
            for length, step in zip(extent.tolist(), steps.tolist(), strict=True)
        )
    return MapGrid(per_axis(shape, ndim, "shape"), tuple(start.tolist()), tuple(steps.tolist()))


def unwrap_longitudes(longitudes: np.ndarray, center: float | None = None) -> np.ndarray:
    """Return longitudes without a jump: within 180 degrees of `center`, or else wrapped at their widest gap."""
    if center is None:
        sorted_longitudes = np.sort(longitudes % 360)
        gaps = np.diff(sorted_longitudes, append=sorted_longitudes[0] + 360)
        # Points all around the globe have no gap to speak of, and keep their own wrap-around.
        if gaps.max() < 360 - np.ptp(longitudes) + LONGITUDE_GAP_MARGIN:
            return longitudes
        center = float((sorted_longitudes[np.argmax(gaps)] + gaps.max() / 2 + 180) % 360)
    return longitudes - 360 * np.round((longitudes - center) / 360)


def resolve_geographic_grid(
    points: np.ndarray,
    shape: int | tuple[int, ...] | None,
    origin: Numbers,
    spacing: Numbers,
    scales: np.ndarray,
) -> tuple[np.ndarray, MapGrid]:
    """Return the points with their longitudes unwrapped about the grid's center, and the grid."""
    east = unwrap_longitudes(points[:, -1])
    if origin is not None:
        west = per_axis(origin, points.shape[1], "origin")[-1]
        if east.max() < west or east.min() >= west + 360:
            east = east - 360 * math.floor((east.max() - west) / 360)
    grid = resolve_grid(np.c_[points[:, :-1], east], shape, origin, spacing, scales)
    center = grid.origin[-1] + grid.spacing[-1] * (grid.shape[-1] - 1) / 2
    return np.c_[points[:, :-1], unwrap_longitudes(points[:, -1], center)], grid


def east_scale(latitudes: np.ndarray) -> float:
    """Return the length of a degree of longitude in degrees of latitude."""
    return max(math.cos(math.radians((latitudes.min() + latitudes.max()) / 2)), 1e-3)


def check_degrees(points: np.ndarray) -> list[Diagnostic]:
    """Refuse coordinates that cannot be latitude and longitude, and warn of latitudes that no plane fits."""
    if not are_degrees(points):
        raise InputError(
            "The last two coordinates are not latitude and longitude in degrees; check that they are in that "
            "order, or set `geographic` to no."
        )
    scales = np.cos(np.radians(points[:, -2]))
    if scales.max() <= MAX_EAST_SCALE_RATIO * scales.min():
        return []
    return [
        make_warning(
            "wide-latitudes",
            f"The points span latitudes {points[:, -2].min():.0f} to {points[:, -2].max():.0f}, too wide for "
            "east-west distances to be true on one plane; convert them to a map projection first.",
        )
    ]


def are_degrees(points: np.ndarray) -> bool:
    """Tell whether the last two columns can be latitude and longitude."""
    return points.size > 0 and points.shape[1] > 1 and bool((np.abs(points[:, -2:]) <= (90, 540)).all())

"""Analytic phantoms, such as Shepp-Logan's: ellipses on [-1, 1]^2 with exact projections and k-space. Private."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Ellipse(NamedTuple):
    """Adds `value` inside half-axes `a` and `b` about (x, y), rotated anticlockwise by `degrees`.

    In a volume it is the middle slice of an ellipsoid, whose third half-axis is the geometric mean of the two.
    """

    value: float
    a: float
    b: float
    x: float = 0.0
    y: float = 0.0
    degrees: float = 0.0

    def support(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the support function: the largest product of (u, v) with a point of the centered ellipse."""
        along, across = self.to_own_axes(u, v)
        return np.hypot(self.a * along, self.b * across)

    def to_own_axes(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the vector (u, v) in the ellipse's own axes."""
        cos, sin = np.cos(np.radians(self.degrees)), np.sin(np.radians(self.degrees))
        return u * cos + v * sin, v * cos - u * sin

    def to_unit_ball(self, vector: np.ndarray) -> np.ndarray:
        """Return the vector (x, y, z) in the axes in which the ellipsoid is the unit ball."""
        along, across = self.to_own_axes(vector[0], vector[1])
        return np.stack([along / self.a, across / self.b, vector[2] / np.sqrt(self.a * self.b)])


@dataclass(frozen=True)
class Phantom:
    """A sum of ellipses, with x to the right and y up."""

    ellipses: tuple[Ellipse, ...]

    def image(self, shape: tuple[int, int]) -> np.ndarray:
        """Return the values at the pixel centers of an image that spans [-1, 1]^2, row 0 on top."""
        down, x = ((2 * np.arange(n) + 1) / n - 1 for n in shape)
        image = np.zeros(shape)
        for ellipse in self.ellipses:
            along, across = ellipse.to_own_axes(x[np.newaxis] - ellipse.x, -down[:, np.newaxis] - ellipse.y)
            image += ellipse.value * ((along / ellipse.a) ** 2 + (across / ellipse.b) ** 2 <= 1)
        return image

    def volume(self, size: int) -> np.ndarray:
        """Return the values at the voxel centers of a cube that spans [-1, 1]^3."""
        positions = ((2 * np.arange(size) + 1) / size - 1).astype(np.float32)
        volume = np.zeros((size,) * 3, np.float32)
        for ellipse in self.ellipses:
            along, across = ellipse.to_own_axes(
                positions[np.newaxis] - ellipse.x, -positions[:, np.newaxis] - ellipse.y
            )
            remaining = 1 - (along / ellipse.a) ** 2 - (across / ellipse.b) ** 2
            volume += np.float32(ellipse.value) * (
                positions[:, np.newaxis, np.newaxis] ** 2 / (ellipse.a * ellipse.b) <= remaining
            )
        return volume

    def ray_integrals(self, source: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return the volume's integrals along the lines from a point (x, y, z) in the unit `directions` (3, ...)."""
        integrals = np.zeros(directions.shape[1:])
        for ellipse in self.ellipses:
            start = ellipse.to_unit_ball(source - (ellipse.x, ellipse.y, 0))
            direction = ellipse.to_unit_ball(directions)
            squared_norm = np.sum(direction**2, axis=0)
            discriminant = np.tensordot(start, direction, 1) ** 2 - squared_norm * (start @ start - 1)
            integrals += 2 * ellipse.value * np.sqrt(np.maximum(discriminant, 0)) / squared_norm
        return integrals

    def line_integrals(self, offset: ArrayLike, angle: ArrayLike) -> np.ndarray:
        """Return the integrals along the lines ``x cos(angle) + y sin(angle) = offset``."""
        offset, cos, sin = np.broadcast_arrays(offset, np.cos(angle), np.sin(angle))
        integrals = np.zeros(offset.shape)
        for ellipse in self.ellipses:
            support = ellipse.support(cos, sin)
            inside = np.maximum(support**2 - (offset - ellipse.x * cos - ellipse.y * sin) ** 2, 0)
            integrals += 2 * ellipse.value * ellipse.a * ellipse.b * np.sqrt(inside) / support**2
        return integrals

    def fourier_samples(self, trajectory: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """Return k-space samples, in cycles per pixel, whose reconstruction lies on ``image(shape)``."""
        from scipy.special import j1

        half = np.array(shape) / 2
        u = trajectory[:, 1] * half[1]
        v = -trajectory[:, 0] * half[0]
        samples = np.zeros(len(trajectory), complex)
        for ellipse in self.ellipses:
            q = np.maximum(ellipse.support(u, v), 1e-12)
            shift = np.exp(-2j * np.pi * (u * ellipse.x + v * ellipse.y))
            samples += ellipse.value * ellipse.a * ellipse.b * j1(2 * np.pi * q) / q * shift
        # The transform's origin is pixel shape // 2, half a pixel off the middle of an even axis.
        center_offset = half - 0.5 - np.array(shape) // 2
        return samples * half.prod() * np.exp(-2j * np.pi * (trajectory @ center_offset))


PHANTOMS = {
    "crescent": Phantom((Ellipse(1.0, 0.5, 0.5), Ellipse(-0.5, 0.375, 0.375, 0.125))),
    "bulls_eye": Phantom((Ellipse(1.0, 0.75, 0.75), Ellipse(-0.75, 0.5, 0.5), Ellipse(0.25, 0.25, 0.25))),
    # Toft's contrasts, which span 0 to 1.
    "shepp_logan": Phantom(
        (
            Ellipse(1.0, 0.69, 0.92),
            Ellipse(-0.8, 0.6624, 0.874, 0.0, -0.0184),
            Ellipse(-0.2, 0.11, 0.31, 0.22, 0.0, -18.0),
            Ellipse(-0.2, 0.16, 0.41, -0.22, 0.0, 18.0),
            Ellipse(0.1, 0.21, 0.25, 0.0, 0.35),
            Ellipse(0.1, 0.046, 0.046, 0.0, 0.1),
            Ellipse(0.1, 0.046, 0.046, 0.0, -0.1),
            Ellipse(0.1, 0.046, 0.023, -0.08, -0.605),
            Ellipse(0.1, 0.023, 0.023, 0.0, -0.606),
            Ellipse(0.1, 0.023, 0.046, 0.06, -0.605),
        )
    ),
}

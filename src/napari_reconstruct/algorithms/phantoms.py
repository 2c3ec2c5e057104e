"""Test objects made of ellipses on [-1, 1]^2, whose line integrals and Fourier samples are exact. Private."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Ellipse(NamedTuple):
    """Adds `value` inside half-axes `a` and `b` about (x, y), turned anticlockwise by `degrees`.

    In a volume it is the middle slice of an ellipsoid, whose third half-axis is the geometric mean of the two.
    """

    value: float
    a: float
    b: float
    x: float = 0.0
    y: float = 0.0
    degrees: float = 0.0

    def reach(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the largest product of the vector (u, v) with a point of the centred ellipse."""
        along, across = self.turned(u, v)
        return np.hypot(self.a * along, self.b * across)

    def turned(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the vector (u, v) in the ellipse's own axes."""
        cos, sin = np.cos(np.radians(self.degrees)), np.sin(np.radians(self.degrees))
        return u * cos + v * sin, v * cos - u * sin

    def as_ball(self, vector: np.ndarray) -> np.ndarray:
        """Return the vector (x, y, z) in the axes in which the ellipsoid is the unit ball."""
        along, across = self.turned(vector[0], vector[1])
        return np.stack([along / self.a, across / self.b, vector[2] / np.sqrt(self.a * self.b)])


@dataclass(frozen=True)
class Phantom:
    """A sum of ellipses, with x to the right and y up."""

    ellipses: tuple[Ellipse, ...]

    def image(self, shape: tuple[int, int]) -> np.ndarray:
        """Return the values at the pixel centres of an image that spans [-1, 1]^2, row 0 on top."""
        down, x = ((2 * np.arange(n) + 1) / n - 1 for n in shape)
        image = np.zeros(shape)
        for e in self.ellipses:
            along, across = e.turned(x[np.newaxis] - e.x, -down[:, np.newaxis] - e.y)
            image += e.value * ((along / e.a) ** 2 + (across / e.b) ** 2 <= 1)
        return image

    def volume(self, size: int) -> np.ndarray:
        """Return the values at the voxel centres of a cube that spans [-1, 1]^3."""
        places = ((2 * np.arange(size) + 1) / size - 1).astype(np.float32)
        volume = np.zeros((size,) * 3, np.float32)
        for e in self.ellipses:
            along, across = e.turned(places[np.newaxis] - e.x, -places[:, np.newaxis] - e.y)
            room = 1 - (along / e.a) ** 2 - (across / e.b) ** 2
            volume += np.float32(e.value) * (places[:, np.newaxis, np.newaxis] ** 2 / (e.a * e.b) <= room)
        return volume

    def ray_integrals(self, source: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return the volume's integrals along the lines from a point (x, y, z) in the unit `directions` (3, ...)."""
        integrals = np.zeros(directions.shape[1:])
        for e in self.ellipses:
            start, way = e.as_ball(source - (e.x, e.y, 0)), e.as_ball(directions)
            speed = np.sum(way**2, axis=0)
            inside = np.tensordot(start, way, 1) ** 2 - speed * (start @ start - 1)
            integrals += 2 * e.value * np.sqrt(np.maximum(inside, 0)) / speed
        return integrals

    def line_integrals(self, offset: ArrayLike, angle: ArrayLike) -> np.ndarray:
        """Return the integrals along the lines ``x cos(angle) + y sin(angle) = offset``."""
        offset, cos, sin = np.broadcast_arrays(offset, np.cos(angle), np.sin(angle))
        integrals = np.zeros(offset.shape)
        for e in self.ellipses:
            reach = e.reach(cos, sin)
            inside = np.maximum(reach**2 - (offset - e.x * cos - e.y * sin) ** 2, 0)
            integrals += 2 * e.value * e.a * e.b * np.sqrt(inside) / reach**2
        return integrals

    def fourier_samples(self, trajectory: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """Return k-space samples, in cycles per pixel, whose reconstruction lies on ``image(shape)``."""
        from scipy.special import j1

        half = np.array(shape) / 2
        u, v = trajectory[:, 1] * half[1], -trajectory[:, 0] * half[0]
        samples = np.zeros(len(trajectory), complex)
        for e in self.ellipses:
            q = np.maximum(e.reach(u, v), 1e-12)
            shift = np.exp(-2j * np.pi * (u * e.x + v * e.y))
            samples += e.value * e.a * e.b * j1(2 * np.pi * q) / q * shift
        # The transform's origin is pixel shape // 2, half a pixel off the middle of an even axis.
        middle = half - 0.5 - np.array(shape) // 2
        return samples * half.prod() * np.exp(-2j * np.pi * (trajectory @ middle))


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

"""k-space trajectories, in cycles per pixel."""

import numpy as np

_SPIRAL_ARMS = 6


def trajectory(pattern: str, size: int, coverage: float) -> np.ndarray:
    """Return an (n, 2) trajectory for a matrix of `size`, with `coverage` of the samples that Nyquist asks for."""
    if pattern == "spiral":
        # The arms crowd to Nyquist's spacing at the centre, which decides the image's level.
        radius = np.linspace(0, size / 2, 40 * size)
        spacing = 1 + (1 / coverage - 1) * np.minimum(4 * radius / size, 1)
        path = radius * np.exp(2j * np.pi * np.cumsum(radius[1] / spacing) / _SPIRAL_ARMS)
        length = np.concatenate([[0], np.cumsum(np.abs(np.diff(path)))])
        arm = np.interp(np.arange(0, length[-1], 0.6), length, path)
        k: np.ndarray = (
            np.outer(np.exp(2j * np.pi * np.arange(_SPIRAL_ARMS) / _SPIRAL_ARMS), arm).ravel() / size
        )
    elif pattern == "lissajous":
        swings = max(2, round(coverage * size * np.pi / 4))
        time = np.linspace(0, 2 * np.pi, 4 * swings * size, endpoint=False)
        k = 0.5 * (np.sin(swings * time) + 1j * np.sin((swings + 1) * time))
    else:
        spokes = max(1, round(coverage * size * np.pi / 2))
        step = np.pi / spokes if pattern == "radial" else np.pi * (5**0.5 - 1) / 2
        k = np.outer(np.exp(1j * step * np.arange(spokes)), np.arange(-size, size) / (2 * size)).ravel()
    return np.stack([k.real, k.imag], axis=1)

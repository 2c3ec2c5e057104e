"""What a real beam adds to plain absorption: hardening, and the fringes of its phase."""

import numpy as np
from scipy import ndimage

from ...core import Caution, from_cosines, laplacian_spectrum, run_chunks, to_cosines
from ...inverse import rounded
from ..geometry._gaps import bridged
from ..geometry._layout import Layout
from ..geometry._lines import Lines

PAGANIN_REACH = 7  # lengths, beyond which the filter has a thousandth of its weight
_CELLS, _VIEWS, _SHELLS = 128, 120, 6
_CUPPED = 0.12  # from the outermost shell to the innermost
_LEFT = 0.2  # of that, which the correction may leave


def without_hardening(values: np.ndarray, hardening: float) -> np.ndarray:
    return values + hardening * values**2


def phase_retrieved(values: np.ndarray, length: float) -> np.ndarray:
    """Apply Paganin's filter, ``1 / (1 + length^2 k^2)``, to the transmission of each view. NaN stays."""
    gain = (1 / (1 + length**2 * laplacian_spectrum(values.shape[1:]))).astype(values.dtype)
    smooth = np.empty_like(values)

    def filter_view(view: int, _: int) -> None:
        unknown, transmission = np.isnan(values[view]), np.exp(-values[view])
        if unknown.any():
            transmission = bridged(
                np.where(unknown.all(axis=1, keepdims=True), np.nan, bridged(transmission)).T
            ).T
        transmission = np.maximum(from_cosines(gain * to_cosines(transmission)), 1e-9)
        smooth[view] = np.where(unknown, np.nan, -np.log(transmission))

    run_chunks(filter_view, len(values), chunk=1)
    return smooth


def about_hardening(sinogram: np.ndarray, lines: Lines) -> list[str]:
    """Warn if the object's main material fades with its depth just as a hardened beam would make it."""
    from ...core import Cache
    from ..geometry._angles import Turn
    from ..geometry._grid import Grid
    from ..methods._fbp import filtered_backprojection

    step = -(-sinogram.shape[1] // _CELLS)
    present = np.flatnonzero(np.isnan(sinogram).mean(axis=1) < 0.5)
    if sinogram.shape[1] < _CELLS // 2 or len(present) < _VIEWS // 4:
        return []
    views = present[:: max(1, len(present) // _VIEWS)]
    rows, layout = bridged(sinogram[views]), Layout.of(lines[views][:, ::step])
    edge = np.argmax(np.abs(lines.offset[0]))
    if (
        layout is None
        or Turn.of(layout.views, np.pi).is_wedge.any()
        or rows[:, edge].mean() > 0.05 * rows.max()
    ):
        return []
    rows, grid = rows - rows[:, edge].mean(), Grid((_CELLS, _CELLS), 2 * abs(lines.offset[0, edge]) / _CELLS)
    plain, squared = (
        filtered_backprojection(
            layout, ndimage.uniform_filter1d(each, step)[:, ::step], grid, "hann", Cache()
        )
        for each in (rows, rows**2)
    )
    is_solid = (
        plain > 0.4 * np.quantile(plain[plain > 0.2 * plain.max()], 0.5) if plain.max() > 0 else plain > 0
    )
    depth = ndimage.distance_transform_edt(ndimage.binary_fill_holes(is_solid))
    inside = ndimage.binary_erosion(is_solid, iterations=2)
    if inside.sum() < 50 * _SHELLS or depth.max() < 2 * _SHELLS:
        return []
    shell = np.minimum(np.sqrt(np.maximum(depth - 2, 0) / (depth.max() - 2)) * _SHELLS, _SHELLS - 1).astype(
        int
    )
    shells = [each for number in range(_SHELLS) if (each := inside & (shell == number)).sum() >= 20]

    def levels(hardening: float) -> np.ndarray:
        medians = np.array([np.median(plain[each] + hardening * squared[each]) for each in shells])
        return medians / medians[0]

    if len(shells) < _SHELLS - 1 or (cupping := 1 - levels(0)[-1]) < _CUPPED:
        return []
    best = min(np.geomspace(0.05, 3, 30) / np.quantile(rows, 0.99), key=lambda each: np.ptp(levels(each)))
    if np.ptp(levels(best)) > _LEFT * cupping:
        return []
    return [
        Caution(
            f"The object reads {cupping:.0%} lower in its middle than near its surface, as beam hardening makes it. "
            f"If it is of one material, set hardening to {float(f'{rounded(best):.2g}')}."
        )
    ]

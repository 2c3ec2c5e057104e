"""Whether the error on held-back measurements picks the method with the best image."""

import numpy as np
from skimage.data import camera
from skimage.transform import downscale_local_mean

from napari_reconstruct.algorithms.ct import rank_ct
from napari_reconstruct.algorithms.designs import simulate_scan
from napari_reconstruct.algorithms.designs._simulate import with_noise
from napari_reconstruct.algorithms.inpainting import rank_inpainting
from napari_reconstruct.algorithms.mri import rank_mri
from napari_reconstruct.algorithms.phantoms import PHANTOMS

from .harness import Table, benchmark

SIZE = 256
PATTERNS = {
    "2,000 rays": {"pattern": "random rays", "rays": 2000},
    "20,000 rays": {"pattern": "random rays", "rays": 20000},
    "spiral": {"pattern": "spiral"},
    "32 spokes": {"pattern": "radial", "coverage": 32 / (SIZE * np.pi / 2)},
    "60% missing": {"pattern": "missing pixels", "damage": 0.6},
}


def ranked(scan, noise):
    values = with_noise(scan.values, noise, np.random.default_rng(0))
    if scan.lines is not None:
        return rank_ct(values, scan.lines, shape=SIZE, pixel_size=1.0)
    if scan.trajectory is not None:
        return rank_mri(values, scan.trajectory, shape=SIZE)
    return rank_inpainting(values, scan.mask)


@benchmark("The method ranked first")
def first_choice():
    """Four objects of 256 x 256, each measured in five ways, with no noise and with 2% of the measurements' root
    mean square, seed 0. A cell gives the method ranked first, and its RMSE over the best method's. The target is
    at most 1.1 in 36 of the 40 cases."""
    sources = {name: {"phantom": name} for name in PHANTOMS} | {
        "camera": {"image": downscale_local_mean(camera(), 2) / 255}
    }
    table, ratios = Table(["Object", "Noise", *PATTERNS]), []
    for name, source in sources.items():
        for noise in (0.0, 0.02):
            table.rows.append([name, f"{noise:.0%}"])
            for pattern in PATTERNS.values():
                scan = simulate_scan(size=SIZE, **source, **pattern)
                results = ranked(scan, noise)
                errors = [np.linalg.norm(result.image - scan.truth) for result in results]
                ratios.append(errors[0] / min(errors))
                table.rows[-1].append(f"{results[0].parameters['method']} {ratios[-1]:.2f}")
    close = int(np.sum(np.array(ratios) <= 1.1))
    table.rows.append(["Within 10%", f"{close} of {len(ratios)}", close >= 36, None, None, None, None])
    return table

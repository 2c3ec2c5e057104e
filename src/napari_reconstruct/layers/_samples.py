"""File > Open Sample: data for each widget, generated or from the CC0 images that scikit-image ships."""

import numpy as np
from skimage import data

from ..algorithms.designs import simulate_scan
from ..algorithms.phantoms import PHANTOMS
from ..io import Scattered
from ._measurements import LayerData, as_layer
from ._simulated import simulated_layers


def rays() -> list[LayerData]:
    return simulated_layers(simulate_scan(), "rays")[1:]


def sinogram() -> list[LayerData]:
    return simulated_layers(simulate_scan(pattern="parallel", photons=1e5), "sinogram")[1:]


def cone() -> list[LayerData]:
    return simulated_layers(simulate_scan(pattern="cone", size=96, views=200, photons=1e5), "cone beam")[1:]


def spiral() -> list[LayerData]:
    return simulated_layers(simulate_scan(pattern="spiral", size=128, noise=0.005), "spiral")[1:]


def scratches() -> list[LayerData]:
    scan = simulate_scan(data.camera(), pattern="scratches", damage=0.06)
    return simulated_layers(scan, "scratched camera")[1:]


def noisy() -> list[LayerData]:
    image = data.camera() + np.random.default_rng(0).normal(0, 25, (512, 512))
    return [(image.astype(np.float32), {"name": "noisy camera", "contrast_limits": (0, 255)}, "image")]


def cells() -> list[LayerData]:
    from scipy import ndimage

    random = np.random.default_rng(0)
    y, x = np.indices((384, 384)) / 384
    inside = ndimage.distance_transform_edt(random.random(y.shape) > 4e-4) < 10
    lamp = 150 + 600 * np.exp(-((y - 0.35) ** 2 + (x - 0.65) ** 2) / 0.2)
    counts = random.poisson(lamp + ndimage.gaussian_filter(300.0 * inside, 1.5))
    return [(counts.astype(np.uint16), {"name": "cells"}, "image")]


def shaded() -> list[LayerData]:
    from scipy import ndimage

    random = np.random.default_rng(0)
    y, x = np.indices((256, 256)) / 128 - 1
    tissue = np.where(ndimage.gaussian_filter(random.standard_normal(y.shape), 3) > 0, 260.0, 190.0)
    signal = tissue * (np.hypot(y / 0.9, x / 0.75) < 1) * np.exp(0.5 * x - 0.3 * y**2)
    magnitude = np.hypot(signal + random.normal(0, 6, y.shape), random.normal(0, 6, y.shape))
    return [(magnitude.astype(np.float32), {"name": "shaded tissue"}, "image")]


def coarse() -> list[LayerData]:
    return [
        (
            data.camera().reshape(64, 8, 64, 8).mean(axis=(1, 3)),
            {"name": "coarse camera", "scale": (8, 8)},
            "image",
        )
    ]


def points() -> list[LayerData]:
    positions = np.random.default_rng(0).uniform(0, 100, (300, 2))
    hill = 50 * np.exp(-np.sum((positions - 60) ** 2, axis=1) / 300)
    heights = 20 * np.sin(positions @ [0.09, 0.05]) + hill
    return [as_layer(Scattered(positions, {"height": heights}), "survey")]


def phantom() -> list[LayerData]:
    return [(PHANTOMS["bulls_eye"].image((256, 256)), {"name": "bull's eye"}, "image")]


def rivals() -> list[LayerData]:
    from scipy import ndimage

    (noise, look, _), *_ = noisy()
    images = {
        "camera": data.camera(),
        "Gaussian filter": ndimage.gaussian_filter(noise, 1),
        "median filter": ndimage.median_filter(noise, 5),
    }
    return [(image, look | {"name": name}, "image") for name, image in images.items()]

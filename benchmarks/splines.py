"""Smoothing and resampling against scipy."""

import tracemalloc

import numpy as np
from scipy import ndimage

from napari_reconstruct.algorithms import compare, resample, smooth

from .harness import Table, benchmark, seconds
from .inpainting import set12


def noise(*shape):
    return np.random.default_rng(0).random(shape, np.float32)


@benchmark("Automatic smoothing against the best Gaussian filter in hindsight")
def denoising():
    """Mean PSNR in dB on Set12 01 to 07 with Gaussian noise. The filter's width is the best for each image. The
    target is to be within 0.1 dB."""
    table, random = (
        Table(["Noise sigma", "Gaussian filter", "`smooth`", "Gain", "Holds"]),
        np.random.default_rng(0),
    )
    for sigma in (5, 10, 20, 40):
        peers, ours = [], []
        for image in set12():
            noisy = image + random.normal(0, sigma, image.shape)
            filters = (ndimage.gaussian_filter(noisy, width) for width in np.arange(0.3, 2, 0.025))
            peers.append(
                compare(min(filters, key=lambda f, image=image: np.sum((f - image) ** 2)), image)["psnr"]
            )
            ours.append(compare(smooth(noisy).image, image)["psnr"])
        gain = np.mean(ours) - np.mean(peers)
        table.rows.append([sigma, np.mean(peers), np.mean(ours), gain, gain >= -0.1])
    return table


@benchmark("Smoothing and resampling speed", timed=True)
def speed():
    """Single precision. The fixed basis has a cubic spline every 16 pixels, beside a Gaussian of sigma 8."""
    table = Table(["Task", "scipy (s)", "Ours (s)", "Times as fast", "Target", "Holds"])

    def add(task, peer, ours, target):
        peer, ours = seconds(peer, 1, warm_up=False), seconds(ours)
        table.rows.append([task, peer, ours, peer / ours, target, peer / ours >= target])

    for name, image in (("2048 x 2048", noise(2048, 2048)), ("256^3", noise(256, 256, 256))):
        add(
            f"smooth {name}",
            lambda i=image: ndimage.gaussian_filter(i, 8),
            lambda i=image: smooth(i, n_basis=len(i) // 16),
            1,
        )
    for name, image, target in (("128^3", noise(128, 128, 128), 15), ("2048 x 2048", noise(2048, 2048), 5)):
        add(
            f"enlarge {name} by 2",
            lambda i=image: ndimage.zoom(i, 2, grid_mode=True, mode="reflect"),
            lambda i=image: resample(i, factor=2),
            target,
        )
    return table


@benchmark("Memory of an enlargement by 2")
def memory():
    """The peak of all allocations during the call, over the output's size. The target is under 3."""
    table = Table(["Input", "Ratio", "Holds"])
    for name, image in (("128^3", noise(128, 128, 128)), ("2048 x 2048", noise(2048, 2048))):
        resample(image[:4], factor=2)
        tracemalloc.start()
        ratio = 1 / resample(image, factor=2).image.nbytes * tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        table.rows.append([name, ratio, ratio < 3])
    return table


@benchmark("Ten times the pixels", timed=True)
def scaling():
    """1024 x 1024 against 3240 x 3240. The target is at most 13 times the time."""
    table, images = (
        Table(["Task", "Small (s)", "Large (s)", "Ratio", "Holds"]),
        (noise(1024, 1024), noise(3240, 3240)),
    )
    for task, work in (
        ("automatic smoothing", smooth),
        ("a spline every 16 pixels", lambda image: smooth(image, n_basis=len(image) // 16)),
        ("enlarging by 2", lambda image: resample(image, factor=2)),
    ):
        small, large = (seconds(lambda image=image, work=work: work(image), 5) for image in images)
        table.rows.append([task, small, large, large / small, large <= 13 * small])
    return table

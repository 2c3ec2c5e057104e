"""Smoothing and resampling against scipy."""

import tracemalloc
from functools import partial

import numpy as np
import SimpleITK
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.measure import block_reduce
from skimage.restoration import rolling_ball
from skimage.transform import resize

from napari_reconstruct.algorithms import compare, resample, smooth
from napari_reconstruct.algorithms.core import thread_count
from napari_reconstruct.io import read_image

from .harness import DATA, Table, benchmark, seconds
from .inpainting import set12
from .races import Heat, race

SPACING = 0.86, 0.86, 2.4  # chris_PD's, in mm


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


@race("Smoothing and resampling speed")
def speed():
    """Single precision. The fixed basis has a cubic spline every 16 pixels, beside a Gaussian of sigma 8. `zoom` has
    `grid_mode=True` and `mode="reflect"`, with which it gives our image. Times of some hundredths of a second vary by
    half here."""
    for name, image in (("2048 x 2048", noise(2048, 2048)), ("256^3", noise(256, 256, 256))):
        peers = {"scipy": partial(ndimage.gaussian_filter, image, 8)}
        yield Heat(f"smooth {name}", partial(smooth, image, n_basis=len(image) // 16), peers, 1)
    for name, image, target in (("128^3", noise(128, 128, 128), 15), ("2048 x 2048", noise(2048, 2048), 5)):
        peers = {"scipy": partial(ndimage.zoom, image, 2, grid_mode=True, mode="reflect")}
        yield Heat(f"enlarge {name} by 2", partial(resample, image, factor=2), peers, target)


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


def cells_on_a_lamp(size, cover):
    """Return counts, the cells' own light, and where they are."""
    random, (y, x) = np.random.default_rng(0), np.indices((size, size))
    light = np.zeros((size, size))
    while np.mean(light[::4, ::4] > 0) < cover:
        row, column, radius = *random.integers(0, size, 2), random.uniform(10, 20)
        box = np.s_[max(row - 20, 0) : row + 21, max(column - 20, 0) : column + 21]
        inside = np.hypot(y[box] - row, x[box] - column) < radius
        light[box] = np.maximum(light[box], inside * random.uniform(250, 750))
    lamp = (
        100
        + 600 * np.exp(-((y / size - 0.4) ** 2 + (x / size - 0.6) ** 2) / 0.15)
        + 60 * np.sin(9 * y / size)
    )
    blurred = ndimage.gaussian_filter(light, 1.5)
    return random.poisson(lamp + blurred).astype(np.float32), blurred, light > 0


def by_ball(image, radius, shrink=1):
    """As ImageJ does, the ball rolls beneath a 3 x 3 mean, and may do so on the minima of blocks."""
    small = block_reduce(ndimage.uniform_filter(image, 3), shrink, np.min)
    background = rolling_ball(small, radius=radius / shrink, workers=thread_count())
    return image - resize(background, image.shape, order=1)


@benchmark("Backgrounds against the rolling ball")
def backgrounds():
    """Cells of radius 10 to 20 on an uneven background about as bright as they are, with photon noise. The error is
    that of the cells' mean brightness, and its target 3%. scikit-image's ball rolls beneath a 3 x 3 mean, with the best
    radius of 16 to 64."""
    table = Table(["Cover", "Ball's best radius", "Its error (%)", "Ours (%)", "Holds"])
    for cover in (0.1, 0.3, 0.55):
        image, light, inside = cells_on_a_lamp(512, cover)
        left = {radius: by_ball(image, radius) for radius in (16, 20, 24, 32, 40, 64)}
        left[None] = smooth(image, give="difference").image
        errors = {
            key: 100 * float(each[inside].mean() / light[inside].mean() - 1) for key, each in left.items()
        }
        ours = errors.pop(None)
        best = min(errors, key=lambda radius: abs(errors[radius]))
        table.rows.append([f"{cover:.0%}", best, round(errors[best], 1), round(ours, 1) + 0, abs(ours) <= 3])
    return table


def by_n4(volume, levels=4):
    image, corrector = (
        SimpleITK.GetImageFromArray(volume.T.copy()),
        SimpleITK.N4BiasFieldCorrectionImageFilter(),
    )
    image.SetSpacing(SPACING)
    corrector.SetMaximumNumberOfIterations([50] * levels)
    corrector.Execute(
        *(SimpleITK.Shrink(each, [4, 4, 2]) for each in (image, SimpleITK.OtsuThreshold(image, 0, 1)))
    )
    return SimpleITK.GetArrayFromImage(corrector.GetLogBiasFieldAsImage(image)).T


def head_scan():
    return np.asarray(read_image(DATA / "images/chris_PD.nii.gz").data, np.float32)


def our_field(volume):
    return np.log(smooth(volume, give="corrected", spacing=SPACING).maps["fit"])


def beside_n4(truth, field, head, lesion):
    """Return the cells of one row."""
    volume = (truth * np.exp(field)).astype(np.float32)
    peers = {levels: by_n4(volume, levels) for levels in (1, 2, 3, 4)}
    errors = {key: float((each - field)[head].std()) for key, each in peers.items()}
    levels, ours = min(errors, key=errors.get), our_field(volume)
    theirs, own, right = (
        each[lesion].mean() / each[head & ~lesion].mean()
        for each in (volume / np.exp(peers[levels]), volume / np.exp(ours), truth)
    )
    error, changes = float((ours - field)[head].std()), (theirs / right - 1, own / right - 1)
    holds = bool(error <= errors[levels] and abs(changes[1]) <= 0.05)
    return [errors[4], levels, errors[levels], error, *(f"{change:+.1%}" for change in changes), holds]


@benchmark("Bias fields against N4")
def bias_fields():
    """chris_PD times a known field, and perhaps with a lesion 1.66 times as bright. The error is the standard
    deviation in the head of the logarithm of the found field over the known one. The contrast is that of the lesion's
    place. SimpleITK's N4 has Otsu's mask, the image shrunk by 4 x 4 x 2, and the best of one to four levels (its
    default) by that error. The scan has a slope of its own, which counts as error for a method that finds it. So it is
    also taken after N4's default correction. With no field added, the 1st and 99th percentile of ours should lie
    within 5% of flat."""
    scan = head_scan()
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, n) for n in scan.shape), indexing="ij")
    head = scan > threshold_otsu(scan)
    lesion = ((x - 0.25) / 0.25) ** 2 + (y / 0.22) ** 2 + (z / 0.3) ** 2 < 1
    terms = np.stack([x, y, z, np.ones_like(x)], axis=-1)
    own = by_n4(scan)
    slope = terms[head] @ np.linalg.lstsq(terms[head], own[head])[0]
    fields = {
        "ramp": (0.2 * x + 0.15 * y**2 - 0.1 * z, 1),
        "one coil, lesion": (0.6 * np.exp(-((x - 0.5) ** 2 + (y + 0.4) ** 2 + z**2 / 2) / 0.8), 1.66),
        "bright middle, lesion": (0.5 * np.exp(-(x**2 + y**2 + z**2 / 2) / 0.3), 1.66),
        "surface coil": (-0.9 * np.log(0.3 + 0.6 * (x - 0.1) ** 2 + 0.6 * (y + 1.1) ** 2 + 0.3 * z**2), 1),
    }
    errors = ["N4's error, default", "Best levels", "Their error", "Ours"]
    table = Table(["Scan", "Field", *errors, "Contrast after N4", "After ours", "Holds"])
    for kind, truth in (("as it is", scan), ("after N4", scan / np.exp(own))):
        for name, (field, gain) in fields.items():
            table.rows.append(
                [kind, name, *beside_n4(truth * np.where(lesion, gain, 1), field, head, lesion)]
            )
        left = our_field(truth.astype(np.float32))[head]
        spread = np.exp(np.quantile(left - np.median(left), [0.01, 0.99]))
        is_flat = bool(np.abs(spread - 1).max() <= 0.05)
        table.rows.append(
            [kind, "none", *[None] * 3, "{:.3f} to {:.3f}".format(*spread), None, None, is_flat]
        )
    table.remark = (
        f"The scan's own slope, as N4 finds it, is an error of {slope.std():.3f} by itself. Its field also shows "
        "with no field added, and in the contrast on the ramp, which has no lesion."
    )
    return table


@race("Speed of backgrounds and bias fields")
def nuisances():
    """The cells at 30% cover, under a ball of radius 20, which is its best, and on the image shrunk by 4, as
    ImageJ would for a radius of 40. chris_PD as it is. Our times include choosing the radius and the smoothness."""
    image, scan = cells_on_a_lamp(2048, 0.3)[0], head_scan()
    ours, task = partial(smooth, image, give="difference"), "background, 2048 x 2048"
    yield Heat(task, ours, {"rolling ball": partial(by_ball, image, 20)}, 10)
    yield Heat(task, ours, {"rolling ball, shrunk by 4": partial(by_ball, image, 40, 4)}, None)
    peers = {f"N4, {levels} levels": partial(by_n4, scan, levels) for levels in (2, 4)}
    yield Heat("bias field", partial(smooth, scan, give="corrected", spacing=SPACING), peers, 5)

"""Inpainting, denoising, smoothing, resampling and comparing images in Python."""

import numpy as np
from scipy import ndimage

from napari_reconstruct import algorithms

from . import _inputs as inputs
from ._inputs import add_noise, crop_colour, crop_photograph, draw_balls, draw_spots, scatter_holes
from ._registry import case, variants


@variants(
    "inpaint",
    {"method": "window", "kernel": "gaussian", "window": 7, "scan": "one-sided", "min_known": 8},
    {"method": "steered", "uncertainty": True},
    {"method": "patch", "uncertainty": True},
    method=("auto", "window", "steered", "patch"),
)
@variants("inpaint", expects="warning", method=("texture",))
def inpaint_photograph(**options):
    image = crop_photograph()
    mask = scatter_holes(image.shape, 0.05 if options["method"] == "texture" else 0.3)
    mask[20:27, 30:38] = True
    return algorithms.inpaint(image, mask, **options)


@variants("inpaint colour", method=("steered", "patch"))
def inpaint_colour(method):
    image = crop_colour()
    return algorithms.inpaint(image, scatter_holes(image.shape[:2]), channel_axis=-1, method=method)


@variants("inpaint volume", method=("window", "steered", "patch"))
def inpaint_volume(method):
    volume = ndimage.gaussian_filter(draw_balls((10, 24, 24)), 1)
    volume[scatter_holes(volume.shape, 0.2)] = np.nan
    return algorithms.inpaint(volume, spacing=(2, 1, 1), method=method)


@variants("inpaint clipped peaks", expects="warning", level=(150, 300))
def inpaint_clipped_peaks(level):
    y, x = np.indices((48, 48))
    peak = add_noise(20 + 900 * np.exp(-((y - 22.3) ** 2 + (x - 25) ** 2) / 20), 4)
    return algorithms.inpaint(np.minimum(peak, level), peak >= level, uncertainty=True)


@case("inpaint wrong deep hole", expects="warning")
def inpaint_deep_hole():
    image = crop_photograph()
    image[12:44, 14:50] = np.nan
    return algorithms.inpaint(image, method="steered")


@case("inpaint wrong shape of the mask", expects="refusal")
def inpaint_with_other_mask():
    return algorithms.inpaint(crop_photograph(), scatter_holes((9, 9)))


@variants("find_mask", {"missing_value": (0, -1), "margin": 1}, {"saturated": True}, {"defects": True})
@variants("find_mask", {"invert": True})
def find_mask(**options):
    image = np.minimum(draw_spots(), 380)
    image[10, 10], image[40, 3], image[60, 50] = 0, -1, 370
    given = ~scatter_holes(image.shape) if "invert" in options else None
    return algorithms.find_mask(image, given, **options)


@variants("denoise", kind=("white", "photons", "camera", "correlated", "impulses", "none"))
@variants("denoise", {"noise": 10, "strength": 0.7, "removed": True})
@variants("denoise wrong", expects="warning", noise=(60,))
def denoise_photograph(kind="white", **options):
    image = crop_photograph((96, 96))
    random = np.random.default_rng(0)
    if kind == "photons":
        image = random.poisson(image / 8).astype(np.uint16)
    elif kind == "camera":
        image = add_noise(100 + 6.0 * random.poisson(image / 2), 8, seed=1)
    elif kind == "correlated":
        image = image + ndimage.gaussian_filter(random.normal(0, 40, image.shape), 0.9)
    elif kind != "none":
        image = add_noise(image, 10)
    if kind == "impulses":
        image[scatter_holes(image.shape, 0.003)] = 900
    return algorithms.denoise(image, **options)


@case("denoise colour")
def denoise_colour():
    return algorithms.denoise(add_noise(crop_colour(), 12), channel_axis=-1)


@case("denoise time series", time_axis=0)
@case("denoise volume", spacing=(2, 1, 1))
def denoise_stack(**options):
    return algorithms.denoise(inputs.make_movie(8), **options)


@case("denoise masked")
def denoise_masked():
    image = add_noise(crop_photograph(), 10)
    return algorithms.denoise(image, mask=scatter_holes(image.shape, 0.1))


@variants(
    "smooth",
    {"order": 1, "n_basis": (8, 10)},
    {"penalty": 30, "robust": True},
    {"axes": (1,)},
    {"give": "difference", "radius": 6, "objects": "bright"},
    {"give": "difference", "penalty": 1e4},
    give=("fit", "difference", "ratio", "corrected"),
    basis=("cosine", "polynomial"),
)
def smooth_spots(**options):
    return algorithms.smooth(draw_spots(), **options)


@case("smooth give=difference of dark objects")
def smooth_dark_spots():
    return algorithms.smooth(1000 - draw_spots(), give="difference")


@case("smooth give=difference without objects", image=add_noise(np.hypot(*np.indices((56, 64))), 2))
@case("smooth give=difference of a photograph", image=crop_photograph())
def subtract_fit(image):
    return algorithms.smooth(image, give="difference")


@variants("smooth bias field", shape=((64, 64), (12, 32, 32)))
def correct_bias_field(shape):
    field = 1 + np.linspace(-0.25, 0.25, shape[-1])
    return algorithms.smooth(add_noise(100 * draw_balls(shape) * field, 2), give="corrected")


@case("smooth masked colour")
def smooth_masked_colour():
    image = crop_colour()
    return algorithms.smooth(image, mask=scatter_holes(image.shape[:2]), channel_axis=-1)


@case("smooth volume")
def smooth_volume():
    return algorithms.smooth(inputs.make_movie(8), spacing=(3, 1, 1))


@variants(
    "resample",
    {"factor": 1.7},
    {"shape": (30, 90), "order": 1},
    {"factor": 2, "order": 5},
    {"factor": 2, "order": 0},
    {"factor": 0.5, "order": 0},
    {"factor": 0.4, "order": 0},
    {"factor": 0.4, "shrink": "bounded"},
    {"factor": 0.4, "shrink": "least-squares"},
    {"voxel_size": 1.5, "spacing": (1, 2)},
    {"shape": (50, 50), "affine": (0.9, 0.3, -4, -0.3, 0.9, 12), "outside": -1},
)
@variants("resample wrong", {"factor": -1}, expects="refusal")
def resample_photograph(**options):
    return algorithms.resample(crop_photograph(), **options)


@variants("resample enlarged image back", order=(0, 3))
def shrink_enlarged_image(order):
    enlarged = ndimage.zoom(crop_photograph((20, 24)), 3, order=order, grid_mode=True, mode="reflect")
    return algorithms.resample(enlarged, (20, 24), order=order)


@variants("resample labels", factor=(0.6, 2.5))
def resample_labels(factor):
    return algorithms.resample(np.rint(10 * draw_balls()).astype(np.uint8), factor=factor, labels=True)


@variants("resample holes", keep_missing=(True, False))
def resample_holes(keep_missing):
    image = crop_photograph()
    image[10:14, 20:26] = np.nan
    return algorithms.resample(image, factor=1.5, keep_missing=keep_missing)


@case("resample isotropic volume")
def resample_volume():
    return algorithms.resample(inputs.make_movie(), isotropic=True, spacing=(2.5, 1, 1))


@case("resample colour")
def resample_colour():
    return algorithms.resample(crop_colour(), factor=0.7, channel_axis=-1)


@case("compare")
def compare_images():
    image, colour = crop_photograph(), crop_colour()
    noisy = add_noise(image, 10)
    return {
        "grey": algorithms.compare(noisy, image),
        "region": algorithms.compare(noisy, image, region=image > 60, data_range=255),
        "colour": algorithms.compare(add_noise(colour, 10), colour, channel_axis=-1),
        "complex": algorithms.compare(noisy * np.exp(0.3j), image),
    }

"""Remake the tutorials' pictures from their own Python blocks, and the README's before-and-after figure.

Give names, such as `ct` or `before-after`, to remake only those. It needs matplotlib, from the `docs` extra.
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import data, draw

from napari_reconstruct.algorithms import (
    Lines,
    compare,
    denoise,
    inpaint,
    project,
    reconstruct_ct,
    reconstruct_mri,
    resample,
)

DOCS = Path(__file__).parents[1] / "docs"
DPI = 100
AUTOMATIC = (None, None)  # gray limits that span the image


def show(axes, title, image, limits):
    axes.imshow(image, cmap="gray", vmin=limits[0], vmax=limits[1])
    axes.set_title(title, fontsize=12)
    axes.set_axis_off()


def save(figure, name):
    figure.savefig(DOCS / "images" / f"{name}.webp", dpi=DPI, pil_kwargs={"quality": 85})


def with_psnr(title, image, truth):
    return f"{title}: {compare(image, truth)['psnr']:.1f} dB"


def sparse_view_ct():
    """A drill core with grains and pores, from 40 projections with noise."""
    random = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(random.standard_normal((512, 512)), 11)
    texture /= texture.std()
    core = np.select([texture > 1, texture < -1.1], [1.0, 0.0], 0.5)
    core *= np.hypot(*(np.indices(core.shape) - 255.5)) < 236
    # Projecting on a finer grid than the reconstruction's avoids the inverse crime.
    angles = np.linspace(0, np.pi, 40, endpoint=False)
    sinogram = project(core, Lines.parallel(angles, 512)).reshape(40, 256, 2).mean(axis=2) / 2
    sinogram += random.normal(0, 0.5, sinogram.shape)
    lines = Lines.parallel(angles, 256)
    before = reconstruct_ct(sinogram, lines, method="fbp").image
    after = reconstruct_ct(sinogram, lines).image
    truth = core.reshape(256, 2, 256, 2).mean(axis=(1, 3))
    return "CT from 40 projections", "FBP", before, after, truth, (0, 1.1)


def accelerated_mri():
    """The Shepp-Logan phantom in 8 coils, with every fourth line and 24 central ones."""
    random = np.random.default_rng(0)
    truth = resample(data.shepp_logan_phantom(), (192, 192)).image
    y, x = np.indices(truth.shape) / 96 - 1
    places = np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None]
    coils = 1 / (x + 1j * y - 1.4 * places) ** 2
    coils /= np.linalg.norm(coils, axis=0)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(coils * truth, (1, 2))), (1, 2))
    kspace += random.normal(0, 1, kspace.shape) + 1j * random.normal(0, 1, kspace.shape)
    line = np.arange(192) - 96
    kspace *= (line % 4 == 0) | (np.abs(line + 0.5) < 12)
    before = np.abs(reconstruct_mri(kspace, method="fft").image)
    after = np.abs(reconstruct_mri(kspace).image)
    return "Accelerated MRI, 8 coils", "Zero-filled", before, after, truth, (0, 0.6)


def scratched_photograph():
    random = np.random.default_rng(0)
    truth = data.chelsea()[20:276, 110:366]
    mask = np.zeros(truth.shape[:2], bool)
    for ends in random.integers(0, 256, (30, 4)):
        mask[draw.line(*ends)] = True
    mask = ndimage.binary_dilation(mask)
    before = np.where(mask[..., None], 255, truth).astype(np.uint8)
    after = inpaint(before, mask, channel_axis=-1).image
    return "Inpainting", "Scratched", before, after, truth, (0, 255)


def noisy_photograph():
    truth = data.camera()[60:316, 140:396]
    before = truth + np.random.default_rng(0).normal(0, 30, truth.shape)
    return "Denoising", "Noisy", before, denoise(before).image, truth, (0, 255)


def draw_before_after():
    """Every lower panel is the result of a call with default options."""
    jobs = (sparse_view_ct, accelerated_mri, scratched_photograph, noisy_photograph)
    figure = Figure(figsize=(14, 7.8), layout="constrained")
    for column, job in zip(figure.subfigures(1, len(jobs)), jobs, strict=True):
        heading, baseline, before, after, truth, limits = job()
        column.suptitle(heading, fontsize=15, fontweight="bold")
        top, bottom = column.subplots(2)
        show(top, with_psnr(baseline, before, truth), before, limits)
        show(bottom, with_psnr("napari-reconstruct", after, truth), after, limits)
    save(figure, "before-after")


def run_tutorial(name):
    """Run a tutorial's Python blocks in an empty folder, and return their variables."""
    text = (DOCS / "tutorials" / f"{name}.md").read_text(encoding="utf-8")
    variables = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            exec(block, variables)
    return SimpleNamespace(**variables)


def save_row(name, *panels):
    """Save panels side by side. Each is a title, an image, and its gray limits."""
    figure = Figure(figsize=(2.6 * len(panels), 2.85), layout="constrained")
    for axes, panel in zip(figure.subplots(1, len(panels)), panels, strict=True):
        show(axes, *panel)
    save(figure, f"tutorial-{name}")


def scored(title, image, truth, limits):
    return with_psnr(title, image, truth), image, limits


def draw_inpainting(page):
    gray = (0, 255)
    save_row(
        "inpainting",
        ("Scratched", page.scratched, gray),
        ("Mask", page.mask, (0, 1)),
        ("Inpainted", page.result.image, gray),
        ("Original", page.truth, gray),
    )
    save_row(
        "inpainting-hole",
        ("A wide hole", np.where(page.hole, 255, page.truth), gray),
        ("Inpainted", page.guess.image, gray),
    )


def draw_ct(page):
    gray = (-0.002, 0.02)
    corrected = scored("Corrected", page.result.image, page.truth, gray)
    truth = ("Truth", page.truth, gray)
    save_row(
        "ct",
        ("Raw counts", page.counts, AUTOMATIC),
        ("After prepare_scan", page.scan.values, AUTOMATIC),
        scored("FBP", page.result.image, page.truth, gray),
        truth,
    )
    save_row(
        "ct-faults",
        scored("Stripes left in", page.rings.image, page.truth, gray),
        scored("Center 4 px off", page.smeared.image, page.truth, gray),
        corrected,
    )
    save_row(
        "ct-sparse",
        scored("FBP", page.fbp.image, page.truth, gray),
        scored("Total variation", page.tv.image, page.truth, gray),
        truth,
    )


def draw_mri(page):
    gray = (0, 0.6)
    save_row(
        "mri-data",
        ("Coil 1", np.abs(page.coil_images[0]), (0, 0.25)),
        ("Coil 3", np.abs(page.coil_images[2]), (0, 0.25)),
        ("k-space, log magnitude", np.log1p(np.abs(page.kspace[0])), (0, 4.5)),
    )
    save_row(
        "mri",
        scored("Zero-filled", np.abs(page.zero_filled.image), page.truth, gray),
        scored("Total variation", page.magnitude, page.truth, gray),
        ("Truth", page.truth, gray),
    )


def draw_own_operator(page):
    gray = (0, 1)
    save_row(
        "own-operator",
        scored("Blurred", page.blurred, page.truth, gray),
        scored("Solved", page.result.image, page.truth, gray),
        ("Truth", page.truth, gray),
    )
    save_row(
        "own-operator-uncertainty",
        ("Uncertainty map", page.uncertainty, (0, 0.1)),
        ("Absolute error", page.error, (0, 0.1)),
    )


TUTORIALS = {"inpainting": draw_inpainting, "ct": draw_ct, "mri": draw_mri, "own-operator": draw_own_operator}


def main(names):
    for name in names or [*TUTORIALS, "before-after"]:
        if name == "before-after":
            draw_before_after()
        else:
            TUTORIALS[name](run_tutorial(name))


if __name__ == "__main__":
    main(sys.argv[1:])

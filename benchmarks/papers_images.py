"""The window method beside the tables and figures of Uhlir and Skala."""

from unittest import mock

import imageio.v3 as iio
import numpy as np

from napari_reconstruct.algorithms import compare, inpaint
from napari_reconstruct.algorithms.inpainting import _local_rbf

from .harness import DATA, Table, benchmark

WINDOW = 5
INSIDE = np.pad(np.ones((252, 252), bool), WINDOW // 2)


def measures(share, **options):
    """Return S and S^2 over all pixels and then over the damaged ones, as means over the images."""
    random, scores = np.random.default_rng(0), []
    for number in range(1, 8):
        image = iio.imread(DATA / f"images/set12/0{number}.png", mode="L")
        mask = random.random(image.shape) < share
        filled = inpaint(image * ~mask, mask, method="window", window=WINDOW, **options).image
        regions = [compare(filled, image, region=region) for region in (INSIDE, INSIDE & mask)]
        scores.append([region[name] for region in regions for name in ("mean_abs", "mean_square")])
    return np.mean(scores, axis=0)


@benchmark("Scan order and damage (Uhlir's Table 1, Figures 8 and 9)")
def damage():
    """`window` with the thin-plate kernel: mean absolute error S and mean square error S^2, without a border
    of 2 pixels. Ours are means over Set12 01 to 07, since we do not have the paper's two images."""
    table = Table(
        ["Images", "Scan", "Damage", "S, all pixels", "S^2, all pixels", "S, damaged", "S^2, damaged"]
    )
    table.rows += [
        ["the paper's Lena", "one-sided", "60%", 4.28, 92.63, 6.99, 151.43],
        ["the paper's Lena", "two-sided", "60%", 4.26, 91.15, 6.96, 149.0],
    ]
    for scan, share in (
        ("one-sided", 0.6),
        *(("two-sided", share) for share in (0.6, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9)),
    ):
        table.rows.append(["Set12", scan, f"{share:.0%}", *measures(share, kernel="thin_plate", scan=scan)])
    table.remark = (
        "This agrees with the paper, on other images: scanning from both sides gains under 2%, and the error "
        "rises with the damage."
    )
    return table


@benchmark("The kernels compared (Uhlir's Table 2)")
def kernels():
    """S and S^2 of the damaged pixels as above, and how far each lies above the thin plate's. The damage is
    51%, which is the ratio of that table's errors over all pixels to those over the damaged ones. Wendland's
    kernel is zero beyond its support, a radius in pixels that the paper does not state. `window` makes it the
    window's width, 5."""
    table = Table(["Source", "Kernel", "Support", "S", "S^2", "S, excess", "S^2, excess"])

    def add(source, kernel, support, scores, thin_plate):
        table.rows.append(
            [
                source,
                kernel,
                support,
                *scores,
                *(f"{a / b - 1:+.0%}" for a, b in zip(scores, thin_plate, strict=True)),
            ]
        )

    printed = {"thin_plate": (6.24, 121.72), "cubic": (6.27, 124.56), "wendland": (8.05, 184.10)}
    for kernel, scores in printed.items():
        add("the paper", kernel, None, scores, printed["thin_plate"])
    ours = {
        k: measures(0.51, kernel=k)[2:] for k in ("thin_plate", "cubic", "linear", "gaussian", "multiquadric")
    }
    for kernel, scores in ours.items():
        add("`window`", kernel, None, scores, ours["thin_plate"])
    for support in (1, 2, 2.1, 2.5, 3, 4, 5, 10):
        with mock.patch.dict(_local_rbf._KERNEL_LENGTHS, wendland=support / WINDOW):  # no option sets it
            add("`window`", "wendland", support, measures(0.51, kernel="wendland")[2:], ours["thin_plate"])
    table.remark = (
        "The support explains the difference. At 2.1 pixels, about the window's half-width, both of the "
        "paper's excesses appear: 28% and 51% for its 29% and 51%. So narrow a kernel links a pixel to its "
        "nearest neighbours only, and leaves the rest to the plane. From 4 pixels on, Wendland's kernel is "
        "as good as the thin plate."
    )
    return table

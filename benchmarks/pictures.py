"""Figures for the page of benchmarks."""

import matplotlib.pyplot as plt

from .harness import PICTURES

plt.switch_backend("agg")


def save(figure, name):
    figure.savefig(PICTURES / name, dpi=80, bbox_inches="tight")
    plt.close(figure)
    return name


def sheet(images, columns, name):
    """Save titled images in rows of `columns`, on a grey scale from 0 to 1."""
    rows = -(-len(images) // columns)
    figure, axes = plt.subplots(rows, columns, figsize=(2.3 * columns, 2.5 * rows), squeeze=False)
    for axis in axes.ravel():
        axis.set_axis_off()
    for axis, (title, image) in zip(axes.ravel(), images, strict=False):
        axis.imshow(image, cmap="gray", vmin=0, vmax=1)
        axis.set_title(title, fontsize=10)
    return save(figure, name)

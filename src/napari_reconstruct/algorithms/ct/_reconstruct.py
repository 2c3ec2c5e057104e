"""The public function of CT reconstruction."""

import math
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    Caution,
    InputError,
    Option,
    Progress,
    Result,
    float_type,
    missing,
    operation,
    options_in,
    require_memory,
    span,
)
from ..inverse import Effort
from ._options import Options
from .geometry._angles import check_angles
from .geometry._lines import Lines, values_on
from .methods._registry import Name

_KERNEL = {"method": ("kernel",)}


@operation
def reconstruct_ct(
    values: ArrayLike,
    lines: Lines,
    *,
    method: Annotated[
        Name,
        Option(
            "patch suits textured objects, tv those of flat regions, and kernel smooth ones; fbp is fastest but "
            "needs a full scan; art is the classic baseline. auto takes fbp for a full scan with little noise, "
            "else whichever predicts held-back rays best."
        ),
    ] = "auto",
    shape: Annotated[
        int | tuple[int, ...] | None, Option("Rows and columns of the image, as in 256,256.", minimum=1)
    ] = None,
    pixel_size: Annotated[
        float | None,
        Option(
            "The width of a pixel, in the unit of the offsets. By default the image spans the rays.",
            above=0,
            advanced=True,
        ),
    ] = None,
    mask: ArrayLike | None = None,
    regularization: Annotated[
        float | None,
        Option(
            "More gives a smoother image. For tv and patch it is in the unit of the values; for kernel it is the "
            "ridge, as a share of the matrix's mean diagonal.",
            minimum=0,
            only={"method": ("kernel", "tv", "patch")},
        ),
    ] = None,
    nonnegative: Annotated[
        bool | None,
        Option(
            "Keep the image at or above zero.",
            only={"method": ("tv", "art", "patch")},
            advanced=True,
            label="Non-negative",
        ),
    ] = None,
    iterations: Annotated[
        int | None,
        Option(
            "Steps of tv, rounds of patch, or passes over the rays of art.",
            minimum=1,
            only={"method": ("tv", "art", "patch")},
            advanced=True,
        ),
    ] = None,
    filter: Annotated[
        Literal["auto", "ramp", "shepp-logan", "hann"],
        Option("From sharpest to least noisy. auto goes by the sinogram's noise.", only={"method": ("fbp",)}),
    ] = "auto",
    kernel: Annotated[
        Literal["multiscale", "gaussian", "inverse_multiquadric", "compact"],
        Option(
            "multiscale is a sum of Gaussians from the width of the field down to 1 / epsilon.", only=_KERNEL
        ),
    ] = "multiscale",
    epsilon: Annotated[
        float | None,
        Option(
            "The kernel's sharpness: half the field of view over its width.",
            above=0,
            only=_KERNEL,
            advanced=True,
        ),
    ] = None,
    nu: Annotated[
        float | None,
        Option(
            "How fast the image is expected to fade away from the centre.",
            minimum=0.01,
            maximum=6,
            only=_KERNEL,
            advanced=True,
        ),
    ] = None,
    weighting: Annotated[
        Literal["symmetric", "one-sided"],
        Option("one-sided is the scheme of De Marchi, Iske and Sironi.", only=_KERNEL, advanced=True),
    ] = "symmetric",
    solver: Annotated[
        Literal["auto", "dense", "grid"],
        Option("dense is exact and suits few lines; grid suits many.", only=_KERNEL, advanced=True),
    ] = "auto",
    background: Annotated[
        float | None,
        Option("A constant to subtract: what a ray reads that misses the object.", advanced=True),
    ] = None,
    margin: Annotated[
        float | None,
        Option(
            "Room for an object larger than the image, on each side, as a share of the image's width.",
            minimum=0,
            only={"method": ("auto", "kernel", "tv", "art", "patch")},
            advanced=True,
        ),
    ] = None,
    uncertainty: Annotated[
        bool,
        Option("Also map the likely error, which shows where rays are lacking.", label="Uncertainty map"),
    ] = False,
    effort: Effort = "auto",
    progress: Progress | None = None,
) -> Result:
    """Reconstruct an image from its integrals along any lines.

    Parameters
    ----------
    values : array_like
        Line integrals, in the shape of `lines` after any leading stack axes. A stack's automatic
        parameters are chosen on its middle slice, which its scores describe.
    lines : Lines
    mask : array_like, optional
        True for rays to leave out. NaN and infinite values are left out too.

    Returns
    -------
    Result
        The image is in the unit of the values over the unit of the offsets. Its scores are ``residual``
        and, where anything was chosen by held-back rays, ``held_back_error``; both are relative.

    Examples
    --------
    >>> lines = Lines.parallel(np.arange(90) * np.pi / 90, 64)
    >>> disc = 2 * np.sqrt(np.maximum(20**2 - lines.offset**2, 0))
    >>> result = reconstruct_ct(disc, lines)
    >>> result.parameters["method"], round(float(result.image[32, 32]), 1)
    ('fbp', 1.0)
    """
    options = Options(**options_in(reconstruct_ct, locals()))
    from ..inverse import StackVerdict, in_stack
    from ._one_slice import reconstruct_slice
    from ._slice import Slice
    from ._survey import default_grid
    from .geometry._layout import Layout

    sinograms = values_on(lines, values)
    unknown = missing(sinograms, mask)
    layout = Layout.of(lines)
    notes = check_angles(lines.angle if layout is None else layout.views)
    grid = default_grid(lines, layout, shape, pixel_size)
    stack, dtype = sinograms.shape[: sinograms.ndim - len(lines.shape)], float_type(sinograms.dtype)
    require_memory(
        (120 + 8 * math.prod(stack)) * math.prod(grid.shape) + 200 * lines.offset.size,
        f"An image of {grid.shape[0]:,} x {grid.shape[1]:,} pixels",
        "choose a smaller shape",
    )
    usable = (~unknown).reshape(*stack, -1).sum(axis=-1)
    if usable.max() < 3:
        raise InputError("Fewer than 3 rays are usable; give more, or check the mask and the NaN values.")
    if left_out := int(unknown.sum()):
        notes.append(f"{left_out:,} rays were masked or had no usable value, and were left out.")
    options = replace(options, shape=grid.shape, pixel_size=grid.pixel_size)

    # The slice nearest the middle settles the parameters; one without rays cannot be reconstructed.
    indices = [index for index in np.ndindex(stack) if usable[index] >= 3]
    indices.insert(0, indices.pop(len(indices) // 2))
    if len(indices) < math.prod(stack):
        notes.append(Caution(f"{math.prod(stack) - len(indices):,} slices have no usable rays and are NaN."))
    image = np.full(stack + grid.shape, np.nan, dtype)
    maps = {"uncertainty": image.copy()} if uncertainty else {}

    def solve(index: tuple[int, ...], is_first: bool, report: Progress) -> Result:
        data = Slice(np.where(unknown[index], dtype(np.nan), sinograms[index]), lines, layout, grid)
        with in_stack(len(indices), is_first):
            return reconstruct_slice(data, options, report)

    for done, index in enumerate(indices):
        result = solve(index, done == 0, span(progress, done / len(indices), (done + 1) / len(indices)))
        if done == 0:
            first, options, checks = (
                result,
                Options(**result.parameters),
                StackVerdict("slice", index, result),
            )
        checks.add(index, result)
        image[index] = result.image
        for name, array in maps.items():
            array[index] = result.maps[name]
    worst = checks.notes(lambda index: solve(index, True, span(progress, 1, 1)))
    return replace(first, image=image, maps=maps, notes=(*notes, *first.notes, *worst))

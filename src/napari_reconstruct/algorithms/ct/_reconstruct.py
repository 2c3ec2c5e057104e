"""The public function of CT reconstruction, and the ranking of its methods without a ground truth."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    Option,
    Progress,
    Result,
    find_missing,
    operation,
    options_in,
    subprogress,
)
from ..inverse import BOUNDS, Denoiser, Effort, draw_holdout, rank_methods, relative_error
from ._options import METHODS, CtOptions
from ._transform import project
from .geometry._lines import ConeBeam, Lines


@operation
def reconstruct_ct(
    values: ArrayLike,
    lines: Lines | ConeBeam,
    *,
    method: Annotated[str | Denoiser, METHODS.make_option()] = "auto",
    shape: Annotated[
        int | tuple[int, ...] | None,
        Option(
            "Rows and columns of the image, as in 256,256. For a cone beam, the slices may come first.",
            minimum=1,
            unit="pixels",
        ),
    ] = None,
    pixel_size: Annotated[
        float | None,
        Option(
            "The width of a pixel, in the unit of the offsets. By default the image spans the rays.",
            above=0,
            advanced=True,
            unit="length",
        ),
    ] = None,
    mask: ArrayLike | None = None,
    regularization: Annotated[
        float | None,
        Option(
            "The regularization weight (lambda). More gives a smoother image. For tv and patch it is in the unit of "
            "the values; for kernel it is the ridge, as a fraction of the matrix's mean diagonal.",
            minimum=0,
            only=METHODS.obeying("regularization"),
        ),
    ] = None,
    nonnegative: Annotated[
        bool | None,
        Option(
            "Keep the image at or above zero.",
            only=METHODS.obeying("nonnegative"),
            advanced=True,
            label="Non-negative",
        ),
    ] = None,
    support: ArrayLike | None = None,
    bounds: Annotated[tuple[float, ...] | None, replace(BOUNDS, only=METHODS.obeying("bounds"))] = None,
    iterations: Annotated[
        int | None,
        Option(
            "Iterations of tv or patch, or passes of art or sirt over the rays.",
            minimum=1,
            only=METHODS.obeying("iterations"),
            advanced=True,
        ),
    ] = None,
    filter: Annotated[
        Literal["auto", "ramp", "shepp-logan", "hann"],
        Option(
            "From sharpest to least noisy. auto goes by the sinogram's noise.", only=METHODS.obeying("filter")
        ),
    ] = "auto",
    kernel: Annotated[
        Literal["multiscale", "gaussian", "inverse_multiquadric", "compact"],
        Option(
            "multiscale is a sum of Gaussians from the width of the field down to 1 / epsilon.",
            only=METHODS.obeying("kernel"),
        ),
    ] = "multiscale",
    epsilon: Annotated[
        float | None,
        Option(
            "The kernel's sharpness: half the field of view over its width.",
            above=0,
            only=METHODS.obeying("epsilon"),
            advanced=True,
        ),
    ] = None,
    nu: Annotated[
        float | None,
        Option(
            "How fast the image is expected to fade away from the center.",
            minimum=0.01,
            maximum=6,
            only=METHODS.obeying("nu"),
            advanced=True,
        ),
    ] = None,
    weighting: Annotated[
        Literal["symmetric", "one-sided"],
        Option(
            "one-sided is the scheme of De Marchi, Iske and Sironi.",
            only=METHODS.obeying("weighting"),
            advanced=True,
        ),
    ] = "symmetric",
    solver: Annotated[
        Literal["auto", "dense", "grid"],
        Option(
            "dense is exact and suits few lines; grid suits many.",
            only=METHODS.obeying("solver"),
            advanced=True,
        ),
    ] = "auto",
    background: Annotated[
        float | None,
        Option("A constant to subtract: what a ray reads that misses the object.", advanced=True),
    ] = None,
    margin: Annotated[
        float | None,
        Option(
            "Room for an object larger than the image, on each side, as a fraction of the image's width.",
            minimum=0,
            only=METHODS.obeying("margin"),
            advanced=True,
            unit="of the width",
        ),
    ] = None,
    uncertainty: Annotated[
        bool,
        Option("Also map the likely error, which shows where rays are lacking.", label="Uncertainty map"),
    ] = False,
    effort: Effort = "auto",
    slices: Annotated[
        tuple[int, ...] | None,
        Option(
            "For a quick look at a volume: the first slice and the one after the last, as in 100:110.",
            minimum=0,
            advanced=True,
            unset="all",
        ),
    ] = None,
    progress: Progress | None = None,
) -> Result:
    """Reconstruct an image from its integrals along any lines.

    Parameters
    ----------
    values : array_like
        Line integrals, in the shape of `lines` after any leading stack axes. A stack's automatic
        parameters are chosen on the slice nearest its middle that shows the object, which its scores describe.
    lines : Lines or ConeBeam
        A cone beam gives a volume, slab by slab. Its values may be lazy, and `fbp` is then FDK.
    mask : array_like, optional
        True for rays to leave out. NaN and infinite values are left out too.
    support : array_like, optional
        True for the pixels where the object may be. The others are zero. It also gives the default `shape`.

    Returns
    -------
    Result
        The image is in the unit of the values over the unit of the offsets. Its scores are ``residual``
        and, where anything was chosen by cross-validation, ``held_back_error``; both are relative.

    References
    ----------
    `kernel` is from [1]_; `fbp` and `art` are in [2]_, and `fbp` of a cone beam in [3]_; `patch` is [4]_
    with the filter of [5]_. All are described under "CT" in docs/methods.md.

    .. [1] S. De Marchi, A. Iske, A. Sironi, "Kernel-based Image Reconstruction from Scattered Radon Data",
       2016.
    .. [2] A. C. Kak, M. Slaney, "Principles of Computerized Tomographic Imaging", SIAM, 2001.
       :doi:`10.1137/1.9780898719277`
    .. [3] L. A. Feldkamp, L. C. Davis, J. W. Kress, "Practical cone-beam algorithm", Journal of the Optical
       Society of America A 1(6), 1984. :doi:`10.1364/JOSAA.1.000612`
    .. [4] S. V. Venkatakrishnan, C. A. Bouman, B. Wohlberg, "Plug-and-play priors for model based
       reconstruction", IEEE GlobalSIP, 2013. :doi:`10.1109/GlobalSIP.2013.6737048`
    .. [5] S. Herbreteau, C. Kervrann, "Linear Combinations of Patches are Unreasonably Effective for
       Single-Image Denoising", IEEE Transactions on Image Processing, 2024. :doi:`10.1109/TIP.2024.3436651`

    Examples
    --------
    >>> import numpy as np
    >>> from napari_reconstruct.algorithms import Lines
    >>> lines = Lines.parallel(np.arange(90) * np.pi / 90, 64)
    >>> disc = 2 * np.sqrt(np.maximum(20**2 - lines.offset**2, 0))
    >>> result = reconstruct_ct(disc, lines)
    >>> result.parameters["method"], round(float(result.image[32, 32]), 1)
    ('fbp', 1.0)
    """
    options = CtOptions(**options_in(reconstruct_ct, locals()))
    if support is not None and shape is None:
        options = replace(options, shape=np.shape(support)[-3 if isinstance(lines, ConeBeam) else -2 :])
    if isinstance(lines, ConeBeam):
        from .cone._reconstruct import reconstruct_volume

        return reconstruct_volume(values, lines, mask, support, options, subprogress(progress))
    from ._stack import reconstruct_stack

    return reconstruct_stack(values, lines, mask, support, options, subprogress(progress))


def rank_ct(values: np.ndarray, lines: Lines, progress: Progress | None = None, **grid: Any) -> list[Result]:
    """Return one slice by each method that takes these lines, the best first. `grid` is shape and pixel_size."""
    if np.ndim(grid.get("shape") or 0):  # of a volume, one slice is ranked
        grid["shape"] = grid["shape"][-2:]
    known = ~find_missing(values)
    is_held_out = np.zeros(values.shape, bool)
    is_scan = values.ndim == 2 and len(values) >= 10
    # In a scan, a ray's neighbors in its view would give it away.
    if is_scan:
        is_held_out[:] = draw_holdout(len(values), seed=2)[:, np.newaxis]
    else:
        is_held_out[:] = draw_holdout(values.size, seed=2).reshape(values.shape)

    def trial(method: Any, report: Progress) -> tuple[float, dict[str, Any]]:
        result = reconstruct_ct(values, lines, mask=is_held_out, method=method, progress=report, **grid)
        chosen = result.parameters
        predicted = (
            project(result.image, lines[is_held_out & known], pixel_size=chosen["pixel_size"])
            + chosen["background"]
        )
        return relative_error(predicted, values[is_held_out & known]), chosen

    methods = METHODS.list_ranked("scan" if is_scan else "lines")
    return rank_methods(
        methods,
        trial,
        lambda chosen, report: reconstruct_ct(values, lines, progress=report, **chosen),
        progress,
    )

"""The public functions of MRI reconstruction, and their options."""

from typing import TYPE_CHECKING, Annotated, Literal

from numpy.typing import ArrayLike

from ..core import Option, Progress, Result, check_options, operation, options_in, subprogress
from ..inverse import Denoiser, Effort
from ._options import METHODS, MriOptions

if TYPE_CHECKING:
    from ._plan import Plan

_Method = Annotated[str | Denoiser, METHODS.make_option()]
_Shape = Annotated[
    int | tuple[int, ...] | None,
    Option(
        "The image matrix, as in 128,128. By default it follows from the samples.",
        minimum=2,
        label="Matrix",
        unit="pixels",
    ),
]
_Units = Annotated[
    Literal["auto", "cycles/pixel", "radians", "1/fov", "1/m", "rad/m", "1/cm", "1/mm", "edge"],
    Option(
        "The trajectory's unit: the edge of k-space is at 0.5, at pi, or at half the matrix; a physical unit; or, "
        "with edge, wherever the trajectory ends.",
        advanced=True,
    ),
]
_Fov = Annotated[
    float | tuple[float, ...] | None,
    Option(
        "The field of view in mm. It sets the pixel size, and places a trajectory in a physical unit.",
        above=0,
        label="Field of view",
        unset="unknown",
        unit="mm",
    ),
]
_Overscan = Annotated[
    float | tuple[float, ...] | None,
    Option(
        "Readout oversampling: how many times wider than the image the encoded field of view is on each axis, as in "
        "2,1. The rest is cropped.",
        minimum=1,
        maximum=8,
        advanced=True,
        unit="times",
        label="Readout oversampling",
        alias="readout_oversampling",
    ),
]
_SpokesPerFrame = Annotated[
    int | None,
    Option("Bin a continuous scan into frames of this many spokes or spiral arms.", minimum=1, unset="all"),
]
_Delay = Annotated[
    float | tuple[float, ...] | None,
    Option(
        "The gradient delay of spokes, in samples: one for each axis, then optionally the cross terms. 0 is none.",
        advanced=True,
        unit="samples",
    ),
]
_Cartesian = Annotated[
    bool,
    Option("Use the methods of a Cartesian grid where the samples lie on one.", advanced=True),
]
_PartialFourier = Annotated[
    bool,
    Option(
        "Complete a short side of a Cartesian grid from the long one. That smooths the image's phase.",
        label="Partial Fourier",
        advanced=True,
    ),
]
_Whiten = Annotated[
    bool, Option("Whiten the coils' noise with the noise scan, if there is one.", advanced=True)
]
_VirtualCoils = Annotated[
    int | None,
    Option(
        "Coil compression: the number of virtual coils. Fewer are faster; 0 keeps all.",
        minimum=0,
        advanced=True,
    ),
]
_Calibration = Annotated[
    Literal["auto", "espirit", "smooth"],
    Option(
        "How the sensitivity maps are estimated. auto takes ESPIRiT on a Cartesian grid, and else smooth maps from "
        "low-resolution coil images, unless ESPIRiT's fit much better.",
        only=METHODS.obeying("calibration"),
        advanced=True,
    ),
]
_Sets = Annotated[
    int | None,
    Option(
        "The number of sets of ESPIRiT maps. An object that folds in at the edges needs 2.",
        minimum=1,
        maximum=2,
        only=METHODS.obeying("sets"),
        advanced=True,
    ),
]
_Series = Annotated[
    Literal["auto", "together", "apart"],
    Option(
        "together fits all frames at once, with a prior along time; apart shares nothing. auto shares sensitivity "
        "maps where they fit, and takes frames together if each is undersampled in a different pattern.",
        advanced=True,
    ),
]
_TimeWeight = Annotated[
    float | None,
    Option(
        "The weight of total variation along time, in the image's unit. More gives a steadier series.",
        minimum=0,
        only=METHODS.obeying("time_weight"),
        advanced=True,
    ),
]
_Density = Annotated[
    Literal["auto", "voronoi", "pipe-menon"],
    Option(
        "The density compensation. auto takes the given weights, else Pipe and Menon's.",
        only=METHODS.obeying("density"),
    ),
]
_Oversampling = Annotated[
    float,
    Option(
        "Grid oversampling: how much finer the gridding grid is than the matrix.",
        minimum=1.1,
        maximum=4,
        only=METHODS.obeying("oversampling"),
        advanced=True,
    ),
]
_KernelWidth = Annotated[
    int,
    Option(
        "The width of the Kaiser-Bessel kernel, in points of the oversampled grid.",
        minimum=3,
        maximum=12,
        only=METHODS.obeying("kernel_width"),
        advanced=True,
    ),
]
_SampleRadius = Annotated[
    float | None,
    Option(
        "Samples within this many grid steps make a grid point: 1.5, or 4 for kernel.",
        above=0,
        maximum=8,
        only=METHODS.obeying("sample_radius"),
        unit="grid steps",
    ),
]
_GridRadius = Annotated[
    float,
    Option(
        "Grid points within this many steps form a block.",
        above=0,
        maximum=8,
        only=METHODS.obeying("grid_radius"),
        unit="grid steps",
    ),
]
_Rho = Annotated[
    float | None,
    Option(
        "The regularization of resampling. More damps the noise, and blurs. 0.01 by default; burs has next to none.",
        minimum=0,
        only=METHODS.obeying("rho"),
    ),
]
_Block = Annotated[
    Literal["circle", "square"],
    Option(
        "The shape of a block of grid points. The square has the circle's area.",
        only=METHODS.obeying("block"),
        advanced=True,
    ),
]
_Window = Annotated[
    Literal["auto", "truncated", "tikhonov"],
    Option(
        "truncated drops singular values whose square is below rho, as burs does; tikhonov damps them, as rburs does.",
        only=METHODS.obeying("window"),
        advanced=True,
    ),
]
_Support = Annotated[
    Literal["auto", "disc", "square", "classic"],
    Option(
        "Whether the object lies within the inscribed disc, or may reach the corners. classic tries the disc even "
        "where the samples determine the corners, and keeps one choice for all frames.",
        only=METHODS.obeying("support"),
        advanced=True,
    ),
]
_Iterations = Annotated[
    int | None, Option("The number of iterations.", minimum=1, only=METHODS.obeying("iterations"))
]
_Regularization = Annotated[
    float | None,
    Option(
        "The regularization weight (lambda), in the image's unit. More gives a smoother image.",
        minimum=0,
        only=METHODS.obeying("regularization"),
    ),
]
_Uncertainty = Annotated[bool, Option("Also map the likely error of each pixel.", label="Uncertainty map")]
_KSpace = Annotated[
    bool, Option("Also give the magnitude of k-space on the grid.", label="Gridded k-space", advanced=True)
]


@operation
def reconstruct_mri(
    samples: ArrayLike,
    trajectory: ArrayLike | None = None,
    *,
    method: _Method = "auto",
    shape: _Shape = None,
    weights: ArrayLike | None = None,
    sensitivities: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    fov: _Fov = None,
    spokes_per_frame: _SpokesPerFrame = None,
    units: _Units = "auto",
    overscan: _Overscan = None,
    delay: _Delay = None,
    cartesian: _Cartesian = True,
    partial_fourier: _PartialFourier = True,
    whiten: _Whiten = True,
    virtual_coils: _VirtualCoils = None,
    calibration: _Calibration = "auto",
    sets: _Sets = None,
    series: _Series = "auto",
    density: _Density = "auto",
    oversampling: _Oversampling = 1.5,
    kernel_width: _KernelWidth = 5,
    sample_radius: _SampleRadius = None,
    grid_radius: _GridRadius = 3.0,
    rho: _Rho = None,
    block: _Block = "circle",
    window: _Window = "auto",
    support: _Support = "auto",
    iterations: _Iterations = None,
    regularization: _Regularization = None,
    time_weight: _TimeWeight = None,
    kspace: _KSpace = False,
    uncertainty: _Uncertainty = False,
    effort: Effort = "auto",
    progress: Progress | None = None,
) -> Result:
    """Reconstruct an image from samples of its Fourier transform.

    In cycles per pixel, ``samples = sum(image * exp(-2 pi i k . (index - shape // 2)))``.

    Parameters
    ----------
    samples : array_like, shape (n,), (coils, n) or (frames..., coils, n)
        Automatic parameters are chosen on the middle frame. NaN samples are left out. Without a trajectory they
        are a Cartesian grid (coils, ...) with k = 0 at ``size // 2``, whose zeros were not measured; frames may
        come first if `shape` has an entry for each axis of the grid.
    trajectory : array_like, shape (n, ndim) or (frames..., n, ndim), optional
        Column i belongs to image axis i.
    sensitivities : array_like, shape (coils, *shape) or (frames..., coils, *shape), optional
        The coils' sensitivity maps, in place of estimated ones. They set the image's scale and phase.
    noise : array_like, shape (coils, m), optional
        A scan without signal, or its covariance.
    weights : array_like, shape (n,), optional
        Density compensation weights for gridding, on any scale.

    Returns
    -------
    Result
        The image is complex, except that gridding and the sparse plans combine several coils by root sum of squares.
        The sparse plans always give ``maps["noise_amplification"]``, over k-space with k = 0 at shape // 2.

    References
    ----------
    `burs` and `rburs` follow [1]_, after [2]_. `gridding` takes its weights from [3]_, `iterative` is [4]_,
    ESPIRiT is [5]_, and `patch` is [6]_. All are described under "MRI" in docs/methods.md.

    .. [1] Z. Li, "Reconstruction of Non-Cartesian Data Using BURS/rBURS Algorithm", term project for
       EE-591, 2004.
    .. [2] D. Rosenfeld, "New Approach to Gridding using Regularization and Estimation Theory", Magnetic
       Resonance in Medicine 48, 193-202, 2002.
    .. [3] J. G. Pipe, P. Menon, "Sampling density compensation in MRI: rationale and an iterative numerical
       solution", Magnetic Resonance in Medicine 41(1), 1999.
       :doi:`10.1002/(SICI)1522-2594(199901)41:1<179::AID-MRM25>3.0.CO;2-V`
    .. [4] K. P. Pruessmann, M. Weiger, P. Boernert, P. Boesiger, "Advances in sensitivity encoding with
       arbitrary k-space trajectories", Magnetic Resonance in Medicine 46(4), 2001. :doi:`10.1002/mrm.1241`
    .. [5] M. Uecker and others, "ESPIRiT - an eigenvalue approach to autocalibrating parallel MRI: where
       SENSE meets GRAPPA", Magnetic Resonance in Medicine 71(3), 2014. :doi:`10.1002/mrm.24751`
    .. [6] S. V. Venkatakrishnan, C. A. Bouman, B. Wohlberg, "Plug-and-play priors for model based
       reconstruction", IEEE GlobalSIP, 2013. :doi:`10.1109/GlobalSIP.2013.6737048`

    Examples
    --------
    >>> import numpy as np
    >>> k = np.indices((8, 8)).reshape(2, -1).T / 8 - 0.5
    >>> point = np.exp(-2j * np.pi * k @ [1, -2])
    >>> image = reconstruct_mri(point, k, shape=(8, 8), method="rburs").image
    >>> np.argwhere(np.abs(image) > 0.5)
    array([[5, 2]])
    """
    options = MriOptions(**options_in(reconstruct_mri, locals()))
    from ._data import KSpaceData
    from ._pipeline import reconstruct_scan

    data = KSpaceData.of(samples, trajectory, weights, options, sensitivities=sensitivities, noise=noise)
    return reconstruct_scan(data, subprogress(progress))


@check_options
def plan_mri(
    trajectory: ArrayLike,
    *,
    method: _Method = "gridding",
    shape: _Shape = None,
    weights: ArrayLike | None = None,
    sensitivities: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    fov: _Fov = None,
    spokes_per_frame: _SpokesPerFrame = None,
    units: _Units = "auto",
    overscan: _Overscan = None,
    delay: _Delay = 0.0,
    cartesian: _Cartesian = True,
    partial_fourier: _PartialFourier = True,
    whiten: _Whiten = True,
    virtual_coils: _VirtualCoils = None,
    calibration: _Calibration = "auto",
    sets: _Sets = None,
    series: _Series = "auto",
    density: _Density = "auto",
    oversampling: _Oversampling = 1.5,
    kernel_width: _KernelWidth = 5,
    sample_radius: _SampleRadius = None,
    grid_radius: _GridRadius = 3.0,
    rho: _Rho = None,
    block: _Block = "circle",
    window: _Window = "auto",
    support: _Support = "auto",
    iterations: _Iterations = None,
    regularization: _Regularization = None,
    time_weight: _TimeWeight = None,
    kspace: _KSpace = False,
    uncertainty: _Uncertainty = False,
    effort: Effort = "auto",
    progress: Progress | None = None,
) -> "Plan":
    """Do once all the work that depends on the trajectory alone.

    Options that need data to be chosen are chosen at each call, except for the matrix and the unit, which here
    follow from the trajectory alone.

    Parameters
    ----------
    trajectory : array_like, shape (n, ndim) or (frames..., n, ndim)
        Column i belongs to image axis i.
    weights, sensitivities, noise : array_like, optional
        As for `reconstruct_mri`.

    Returns
    -------
    Plan
        ``plan.apply(samples)`` gives the image of `reconstruct_mri` with the same options,
        ``plan.reconstruct(samples)`` its whole Result, and ``plan.shape`` the matrix.

    References
    ----------
    The sparse plans follow [1]_, and gridding's weights [2]_. `reconstruct_mri` has the other sources.

    .. [1] Z. Li, "Reconstruction of Non-Cartesian Data Using BURS/rBURS Algorithm", term project for
       EE-591, 2004.
    .. [2] J. G. Pipe, P. Menon, "Sampling density compensation in MRI: rationale and an iterative numerical
       solution", Magnetic Resonance in Medicine 41(1), 1999.
       :doi:`10.1002/(SICI)1522-2594(199901)41:1<179::AID-MRM25>3.0.CO;2-V`

    Examples
    --------
    >>> import numpy as np
    >>> k = np.indices((8, 8)).reshape(2, -1).T / 8 - 0.5
    >>> plan = plan_mri(k, shape=(8, 8), method="rburs")
    >>> [int(np.abs(plan.apply(np.exp(-2j * np.pi * k @ [0, x]))).argmax() % 8) for x in (0, 1, 2)]
    [4, 5, 6]
    """
    options = MriOptions(**options_in(plan_mri, locals()))
    from ._plan import Plan

    return Plan(trajectory, weights, options, subprogress(progress), sensitivities=sensitivities, noise=noise)

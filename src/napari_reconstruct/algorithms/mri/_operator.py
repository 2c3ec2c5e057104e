"""MRI's forward model as a public operator."""

import math
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import InputError, Option, check_options, per_axis, require_memory
from ..inverse import LinearOperator
from ._constants import OPERATOR_K_MAX_MARGIN


@check_options
def mri_encoding(
    trajectory: ArrayLike,
    shape: Annotated[int | tuple[int, ...], Option("The image matrix.", minimum=2)],
    *,
    sensitivities: ArrayLike | None = None,
    units: Annotated[
        Literal["cycles/pixel", "radians", "1/fov"],
        Option("The trajectory's unit: the edge of k-space is at 0.5, at pi, or at half the matrix."),
    ] = "cycles/pixel",
) -> LinearOperator:
    """Return the operator from an image to its samples in k-space, for `solve` or for your own solver.

    For each coil, ``samples = sum(sensitivity * image * exp(-2 pi i k . (index - shape // 2)))``, to about 1e-4.

    Parameters
    ----------
    trajectory : array_like, shape (n, ndim)
        Column i belongs to image axis i.
    sensitivities : array_like, shape (coils, *shape), optional
        The coils' sensitivity maps.

    Returns
    -------
    LinearOperator
        Its data have the shape (n,), or (coils, n) with sensitivities.

    References
    ----------
    .. [1] K. P. Pruessmann, M. Weiger, P. Boernert, P. Boesiger, "Advances in sensitivity encoding with
       arbitrary k-space trajectories", Magnetic Resonance in Medicine 46(4), 2001. :doi:`10.1002/mrm.1241`

    Examples
    --------
    >>> k = np.indices((8, 8)).reshape(2, -1).T / 8 - 0.5
    >>> round(float(abs(mri_encoding(k, 8).forward(np.ones((8, 8)))).max()))
    64
    """
    from ..inverse import FunctionOperator
    from ._trajectory import Trajectory
    from .encoding._encoding import encode, group_blocks
    from .encoding._sampling import sampling_at
    from .preparation._sensitivity_maps import check_user_maps

    k = Trajectory.of(trajectory, None, shape).k
    if k.ndim > 2 or np.isnan(k).any():
        raise InputError(
            f"The trajectory has shape {k.shape}, or NaN; give the finite positions of one frame, (n, ndim)."
        )
    matrix = per_axis(shape, k.shape[1], "shape")
    cycles = k / {"cycles/pixel": 1.0, "radians": 2 * np.pi, "1/fov": np.array(matrix)}[units]
    if (reach := np.abs(cycles).max()) > 0.5 * OPERATOR_K_MAX_MARGIN:
        raise InputError(
            f"The trajectory reaches {reach:.3g} cycles a pixel, beyond 0.5; check `units` and `shape`."
        )
    require_memory(100 * math.prod(matrix), f"A matrix of {matrix}", "choose a smaller shape")
    maps = None
    if sensitivities is not None:
        given = np.asarray(sensitivities)
        if given.shape[-len(matrix) :] != matrix or given.ndim > len(matrix) + 1:
            raise InputError(f"The sensitivities have shape {given.shape}; give (coils, {str(matrix)[1:]}.")
        maps = np.nan_to_num(check_user_maps(given, given.size // math.prod(matrix), (), len(matrix))).astype(
            np.complex64
        )
    coils = 1 if maps is None else len(maps)
    sampling = replace(sampling_at(cycles * matrix, matrix), is_single_coil=coils == 1, accuracy=1e-4)
    encoding = replace(encode(sampling, maps), scale=1.0)
    return FunctionOperator(
        encoding.forward,
        lambda data: encoding.adjoint(data.reshape(coils, -1)),
        matrix,
        (len(k),) if maps is None else (coils, len(k)),
        is_real=False,
        list_groups=lambda: group_blocks(sampling, 1).numbers,
    )

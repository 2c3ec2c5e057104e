"""The public function for any linear inverse problem."""

from typing import Annotated, Any

from numpy.typing import ArrayLike

from ..core import Option, Progress, Result, operation, subprogress
from ._operators import Denoiser
from ._options import BOUNDS, PRIORS, Effort, PriorOptions


@operation
def solve(
    operator: Any,
    data: ArrayLike,
    *,
    shape: Annotated[
        int | tuple[int, ...] | None,
        Option("The image's shape. A matrix needs it, or the image is taken for a vector.", minimum=1),
    ] = None,
    prior: Annotated[str | Denoiser, PRIORS.make_option()] = "auto",
    regularization: Annotated[
        float | None,
        Option("The prior's weight: more gives a smoother image. It is cross-validated.", minimum=0),
    ] = None,
    support: ArrayLike | None = None,
    bounds: Annotated[tuple[float, ...] | None, BOUNDS] = None,
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    iterations: Annotated[
        int | None, Option("Steps of tv or tikhonov, or rounds of a denoiser.", minimum=1)
    ] = None,
    uncertainty: Annotated[bool, Option("Also map the likely error of each pixel.")] = False,
    effort: Effort = "auto",
    progress: Progress | None = None,
) -> Result:
    """Reconstruct an image from ``data = operator(image) + noise``, for any linear operator.

    tv minimises ``|A x - data|^2 / 2 + regularization * sum |grad x|``, and tikhonov
    ``|A x - data|^2 + regularization * |x|^2``. A denoiser is called as ``denoiser(image, sigma)``, on real images
    that are scaled to a peak of about 1, with the noise's standard deviation on that scale.

    Parameters
    ----------
    operator : LinearOperator, matrix or scipy.sparse.linalg.LinearOperator
        A NumPy or SciPy matrix, or an operator with ``matvec`` and ``rmatvec``, acts on the flattened image.
    data : array_like
        In the shape that the operator gives; for a matrix, any shape of that size. NaN values are left out.
    support : array_like, optional
        True for the pixels where the object may be. The others are zero.
    weights : array_like, optional
        For each measurement, the inverse of its noise's variance. Zero leaves it out.
    groups : array_like, optional
        For each measurement a whole number. Those of one number are held out together, as the rays of one view
        should be, and those of a negative one never.

    Returns
    -------
    Result
        The image is complex if the adjoint is and there are no `bounds`. It is computed in single precision. Its
        scores are ``residual`` and, where anything was cross-validated, ``held_back_error``; both are relative.

    References
    ----------
    Described under "Your own operator" in docs/python.md, and under "Priors" in docs/methods.md.

    .. [1] S. V. Venkatakrishnan, C. A. Bouman, B. Wohlberg, "Plug-and-play priors for model based
       reconstruction", IEEE GlobalSIP, 2013. :doi:`10.1109/GlobalSIP.2013.6737048`

    Examples
    --------
    >>> import numpy as np
    >>> step = np.repeat([0.0, 1.0], 50)
    >>> matrix = np.random.default_rng(0).normal(size=(40, 100))
    >>> result = solve(matrix, matrix @ step)
    >>> result.parameters["prior"], bool(np.allclose(result.image, step, atol=0.02))
    ('tv', True)
    """
    from ._user_problem import pose_problem, solve_posed

    problem = pose_problem(
        operator, data, shape, bounds, support, weights, groups, subprogress(progress, 0, 0.05)
    )
    return solve_posed(
        problem,
        PriorOptions(prior, regularization, iterations, effort, uncertainty),
        subprogress(progress, 0.05, 1),
    )

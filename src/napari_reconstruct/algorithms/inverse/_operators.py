"""Linear operators: the forward models from an image to its measurements."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, overload

import numpy as np

from ..core import InputError

Denoiser = Callable[[np.ndarray, float], np.ndarray]  # from an image and the standard deviation of its noise

_NOT_COMPOSABLE = "Only our LinearOperators compose with @; wrap the matrix in a subclass that applies it."


class LinearOperator(ABC):
    """The linear map A from an image to its measurements. Subclass it, and write `forward` and `adjoint`.

    ``A @ B`` applies B and then A, ``A @ image`` is ``A.forward(image)``, and ``A.H`` is the adjoint operator.

    Attributes
    ----------
    shape : tuple of int
        The image's shape. A subclass may set it; `solve` otherwise takes it from the adjoint.
    dtype : type
        A subclass may set it to a real or a complex type, to say which the image is.

    References
    ----------
    Described under "Your own operator" in docs/python.md.

    Examples
    --------
    >>> class RunningSum(LinearOperator):
    ...     def forward(self, image):
    ...         return np.cumsum(image)
    ...
    ...     def adjoint(self, data):
    ...         return np.cumsum(data[::-1])[::-1]
    >>> (RunningSum().H @ RunningSum()) @ np.ones(3)
    array([6., 5., 3.])
    """

    dtype: Any = None

    if TYPE_CHECKING:  # so that a subclass is free to make it an attribute or a property

        @property
        def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def forward(self, image: np.ndarray) -> np.ndarray:
        """Apply the operator.

        Parameters
        ----------
        image : ndarray
            `solve` gives single precision.

        Returns
        -------
        ndarray
            The measurements, in any shape.

        References
        ----------
        Described under "Your own operator" in docs/python.md.

        Examples
        --------
        >>> from napari_reconstruct.algorithms import Lines, ray_transform
        >>> ray_transform(Lines([0.5, 9.0], [0.0, 0.0]), 2).forward(np.ones((2, 2)))
        array([2., 0.])
        """

    @abstractmethod
    def adjoint(self, data: np.ndarray) -> np.ndarray:
        """Apply the conjugate transpose, which is not the inverse.

        Parameters
        ----------
        data : ndarray
            In the shape that `forward` gives.

        Returns
        -------
        ndarray
            The image for which ``vdot(forward(x), data) == vdot(x, adjoint(data))``.

        References
        ----------
        Described under "Your own operator" in docs/python.md.

        Examples
        --------
        >>> from napari_reconstruct.algorithms import Lines, ray_transform
        >>> ray_transform(Lines([0.5, 9.0], [0.0, 0.0]), 2).adjoint(np.ones(2))[0]
        array([0., 1.])
        """

    def normal(self, image: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Apply the operator and then its adjoint, which some do faster in one go.

        Parameters
        ----------
        image : ndarray
            As for `forward`.
        weights : ndarray or float, optional
            A factor for each measurement.

        Returns
        -------
        ndarray
            ``adjoint(weights * forward(image))``.

        References
        ----------
        Described under "Your own operator" in docs/python.md.

        Examples
        --------
        >>> from napari_reconstruct.algorithms import Lines, ray_transform
        >>> ray_transform(Lines([0.5, 9.0], [0.0, 0.0]), 2).normal(np.ones((2, 2)))[0]
        array([0., 2.])
        """
        return self.adjoint(weights * self.forward(image))

    def subset(self, chosen: np.ndarray) -> "LinearOperator":
        """Keep some of the measurements.

        Parameters
        ----------
        chosen : ndarray
            Booleans, in the shape of the data's last axes.

        Returns
        -------
        LinearOperator
            The operator of ``forward(image)[..., chosen]``.

        References
        ----------
        Described under "Your own operator" in docs/python.md.

        Examples
        --------
        >>> from napari_reconstruct.algorithms import Lines, ray_transform
        >>> ray_transform(Lines([0.5, 9.0], [0.0, 0.0]), 2).subset([True, False]) @ np.ones((2, 2))
        array([2.])
        """
        return _RowSubset(self, np.asarray(chosen, bool))

    @cached_property  # so that a subclass may keep its transfer function in `self.H`
    def H(self) -> "LinearOperator":
        """The adjoint operator."""
        return _Adjoint(self)

    @overload
    def __matmul__(self, inner: "LinearOperator") -> "LinearOperator": ...

    @overload
    def __matmul__(self, inner: np.ndarray) -> np.ndarray: ...

    def __matmul__(self, inner: Any) -> Any:
        if isinstance(inner, LinearOperator):
            return _Composition(self, inner)
        if hasattr(inner, "matvec") or hasattr(inner, "tocsr"):
            raise InputError(_NOT_COMPOSABLE)
        return self.forward(inner)

    __array_ufunc__ = None  # NumPy then leaves ``matrix @ operator`` to the method below

    def __rmatmul__(self, outer: object) -> NoReturn:
        raise InputError(_NOT_COMPOSABLE)


@dataclass(frozen=True, eq=False)
class Diagonal(LinearOperator):
    """A factor for each pixel, such as a window or a support."""

    factors: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.factors.shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self.factors * image

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.factors.conj() * data


class _Adjoint(LinearOperator):
    def __init__(self, operator: LinearOperator) -> None:
        self._operator = operator
        self.dtype = operator.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self._operator.forward(np.zeros(self._operator.shape, self.dtype)))

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._operator.adjoint(image)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._operator.forward(data)


class _Composition(LinearOperator):
    def __init__(self, outer: LinearOperator, inner: LinearOperator) -> None:
        self._outer = outer
        self._inner = inner
        self.dtype = inner.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return self._inner.shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._outer.forward(self._inner.forward(image))

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._inner.adjoint(self._outer.adjoint(data))

    def subset(self, chosen: np.ndarray) -> LinearOperator:
        return self._outer.subset(chosen) @ self._inner


class _RowSubset(LinearOperator):
    """Some measurements of an operator that can only make them all."""

    def __init__(self, whole: LinearOperator, chosen: np.ndarray) -> None:
        self._whole = whole
        self._chosen = chosen
        self.dtype = whole.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return self._whole.shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._whole.forward(image)[..., self._chosen]

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        everything = np.zeros(data.shape[:-1] + self._chosen.shape, data.dtype)
        everything[..., self._chosen] = data
        return self._whole.adjoint(everything)

"""A trajectory made ready for any number of frames."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import InputError, Progress, Result, documented, float_type, span
from ._frames import Frames, as_trajectory, as_weights
from ._one_frame import one_pass
from ._options import Options
from ._placed import Planner, require_room
from ._series import Series
from .preparation._geometry import edge_of, geometry_of


class Plan:
    """What `plan_mri` returns. Its public parts are `apply`, `reconstruct` and `shape`."""

    def __init__(
        self,
        trajectory: ArrayLike,
        weights: ArrayLike | None,
        options: Options,
        progress: Progress,
        **inputs: Any,
    ) -> None:
        if options.spokes_per_frame:
            raise InputError("A plan keeps its trajectory whole; give `spokes_per_frame` to reconstruct_mri.")
        self._k = k = as_trajectory(trajectory, options.shape)
        self._weights, self._inputs = as_weights(weights, k.shape[:-1]), inputs
        if options.shape is None and inputs["sensitivities"] is not None:
            options = replace(options, shape=np.shape(inputs["sensitivities"])[-k.shape[-1] :])
        first = k.reshape(-1, *k.shape[-2:])[0]
        placed = np.isfinite(first).all(axis=1)
        geometry = geometry_of(first[placed], edge_of(k), options, lambda: None)
        self.shape, self._options = geometry.shape, options.for_method(options.method)
        self._planner = Planner(k, self._weights, geometry, options)
        require_room(self._planner.working_shape(options.overscan), coils=1, frames=1)
        planned, used, _ = self._planner.planned(
            (0,) * (k.ndim - 2), placed, 1, options.overscan, options.delay
        )
        self._pass = None
        if not options.algorithm.is_iterative:
            method = one_pass(planned, self._options, progress)
            is_plain = (
                not options.algorithm.uses_maps
                and not options.algorithm.obeys("support")
                and options.delay is not None
                and k.ndim == 2
            )
            if is_plain and planned.sampling.shape == self.shape and inputs["sensitivities"] is None:
                self._pass, self._used = method, slice(None) if used.all() else used

    @documented
    def apply(self, samples: ArrayLike, *, progress: Progress | None = None) -> np.ndarray:
        """Return the image of `samples`, without judging it.

        Parameters
        ----------
        samples : array_like, shape (n,), (coils, n) or (frames..., coils, n)
            In the order of the plan's trajectory. NaN samples are left out.

        Returns
        -------
        ndarray
            Of the plan's `shape`, after the axes of the frames.

        References
        ----------
        `reconstruct_mri` has the source of each method.

        Examples
        --------
        >>> from napari_reconstruct.algorithms import plan_mri
        >>> k = np.indices((8, 8)).reshape(2, -1).T / 8 - 0.5
        >>> plan = plan_mri(k, shape=(8, 8), method="rburs")
        >>> np.argwhere(np.abs(plan.apply(np.ones(64))) > 0.5)
        array([[4, 4]])
        """
        frames = Frames.on_trajectory(samples, self._k, self._weights)
        if frames.samples.shape[:-1] == (1,) and self._pass is not None:
            # One plain frame takes a fraction of a millisecond, so the general path's checks would show.
            image = self._pass.image(np.ascontiguousarray(frames.samples[0, self._used], np.complex64))
            if np.isfinite(image.flat[0]):  # one NaN sample reaches every pixel
                return image.astype(np.result_type(image.dtype, float_type(frames.samples.dtype)), copy=False)
        return self._series(frames).whole(span(progress), judge=False).image

    @documented
    def reconstruct(self, samples: ArrayLike, *, progress: Progress | None = None) -> Result:
        """Return the image with its parameters, scores, maps and notes.

        Parameters
        ----------
        samples : array_like, shape (n,), (coils, n) or (frames..., coils, n)
            In the order of the plan's trajectory. NaN samples are left out.

        Returns
        -------
        Result
            As that of `reconstruct_mri`.

        References
        ----------
        `reconstruct_mri` has the source of each method.

        Examples
        --------
        >>> from napari_reconstruct.algorithms import plan_mri
        >>> k = np.indices((8, 8)).reshape(2, -1).T / 8 - 0.5
        >>> plan = plan_mri(k, shape=(8, 8), method="rburs")
        >>> plan.reconstruct(np.ones(64)).maps["noise_amplification"].shape
        (8, 8)
        """
        return self._series(Frames.on_trajectory(samples, self._k, self._weights)).whole(span(progress))

    def _series(self, frames: Frames) -> Series:
        return Series(frames, self._options, planner=self._planner, **self._inputs)

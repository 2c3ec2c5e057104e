"""A reconstruction plan: the work that depends on the trajectory alone, done once for any number of frames."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import InputError, Progress, Result, complete_docstring, float_type, subprogress
from ._data import KSpaceData
from ._one_frame import plan_direct
from ._options import MriOptions
from ._pipeline import reconstruct_scan
from ._trajectory import Trajectory, arrange_on_trajectory, require_matrix_memory
from .preparation._geometry import find_k_max, resolve_geometry


class Plan:
    """What `plan_mri` returns. Its public parts are `apply`, `reconstruct` and `shape`."""

    def __init__(
        self,
        trajectory: ArrayLike,
        weights: ArrayLike | None,
        options: MriOptions,
        progress: Progress,
        **inputs: Any,
    ) -> None:
        if options.spokes_per_frame:
            raise InputError("A plan keeps its trajectory whole; give `spokes_per_frame` to reconstruct_mri.")
        positions = Trajectory.of(trajectory, weights, options.shape)
        k = positions.k
        maps = inputs["sensitivities"]
        if options.shape is None and maps is not None:
            options = replace(options, shape=np.shape(maps)[-positions.ndim :])
        first = (0,) * (k.ndim - 2)
        has_position = np.isfinite(k[first]).all(axis=1)
        geometry = resolve_geometry(k[first][has_position], find_k_max(k), options, lambda: None)
        self.shape = geometry.shape
        self._trajectory = replace(positions, geometry=geometry, may_be_grid=options.cartesian)
        self._options = options.for_method(options.method)
        self._inputs = inputs
        require_matrix_memory(self._trajectory.working_shape(options.overscan), coils=1, frames=1)
        sampling, is_used, _ = self._trajectory.get_sampling(
            first, has_position, True, options.overscan, options.delay
        )
        self._used = slice(None) if is_used.all() else is_used
        self._direct = None
        method = options.algorithm
        if not method.is_iterative:
            plan = plan_direct(sampling, self._options, progress)
            needs_samples = method.uses_maps or method.obeys("support") or options.delay is None
            if not needs_samples and k.ndim == 2 and sampling.shape == self.shape and maps is None:
                self._direct = plan

    @complete_docstring
    def apply(self, samples: ArrayLike, *, progress: Progress | None = None) -> np.ndarray:
        """Return the image of `samples`, without the consistency checks.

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
        values = arrange_on_trajectory(samples, self._trajectory.k)
        if values.shape[:-1] == (1,) and self._direct is not None:
            # One plain frame takes a fraction of a millisecond, so the general path's checks would show.
            image = self._direct.image(np.ascontiguousarray(values[0, self._used], np.complex64))
            if np.isfinite(image.flat[0]):  # one NaN sample reaches every pixel
                return image.astype(np.result_type(image.dtype, float_type(values.dtype)), copy=False)
        data = KSpaceData(values, self._trajectory, self._options, **self._inputs)
        return reconstruct_scan(data, subprogress(progress), check=False).image

    @complete_docstring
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
        values = arrange_on_trajectory(samples, self._trajectory.k)
        return reconstruct_scan(
            KSpaceData(values, self._trajectory, self._options, **self._inputs), subprogress(progress)
        )

"""Image layers as arrays with their place, and one layer on the grid of another."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algorithms import resample
from ..algorithms.core._errors import InputError
from ..algorithms.core._memory import require_memory
from ..io._image_file import ImageFile
from ._placement import Placement


@dataclass(frozen=True, eq=False)
class Picture:
    """What a run needs of an Image or Labels layer, taken when it starts: the layer may change or go."""

    name: str
    data: Any
    rgb: bool
    placement: Placement
    look: dict[str, Any]

    @classmethod
    def of(cls, layer: Any) -> "Picture":
        # The array of a multiscale layer would be its coarsest level.
        data = layer.data[0] if layer.multiscale else layer.data
        is_image = hasattr(layer, "contrast_limits")
        if not is_image and isinstance(data, np.ndarray):
            data = data.copy()  # the brush may go on
        look = (
            {
                "colormap": layer.colormap,
                "contrast_limits": tuple(layer.contrast_limits),
                "gamma": layer.gamma,
            }
            if is_image
            else {}
        )
        return cls(layer.name, data, is_image and layer.rgb, Placement.of(layer), look)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without colour."""
        return tuple(self.data.shape[: len(self.data.shape) - self.rgb])

    @property
    def file(self) -> ImageFile:
        return ImageFile(self.data, self.placement.geometry, -1 if self.rgb else None)

    def loaded(self) -> np.ndarray:
        require_memory(
            np.prod(self.data.shape, dtype=float) * np.dtype(self.data.dtype).itemsize,
            "Loading the layer",
            "crop it first",
        )
        return np.asarray(self.data)

    def slice_at(self, point: tuple[float, ...]) -> "Picture":
        """Return the 2D slice through the world position `point`. Its data are not read yet if they are lazy."""
        if len(self.shape) == 2:
            return self
        return replace(self, data=self.data[self.index_at(point)], placement=self.placement.last(2))

    def index_at(self, point: tuple[float, ...]) -> tuple[int, ...]:
        """Return the indices of the leading axes at the world position `point`."""
        index = np.linalg.solve(self.placement.to_world, [*point[-len(self.shape) :], 1])[:-3]
        return tuple(int(np.clip(round(i), 0, n - 1)) for i, n in zip(index, self.shape, strict=False))

    def grey(self) -> np.ndarray:
        return self.loaded()[..., :3].mean(axis=-1) if self.rgb else self.loaded()

    def shares_grid(self, other: "Picture") -> bool:
        """Tell whether this picture's pixels are those of the other's last axes."""
        count = len(self.shape)
        return self.shape == other.shape[-count:] and np.allclose(
            self._from(other), np.eye(count + 1), atol=1e-6
        )

    def on_grid_of(self, other: "Picture", labels: bool) -> Any:
        """Return the values at the other's pixels: zero outside for labels, else NaN."""
        if len(self.shape) > len(other.shape):
            raise InputError(f"{self.name} has more axes than {other.name}; choose layers of one dimension.")
        if self.shares_grid(other):
            return self.data
        grid: dict[str, Any] = {
            "shape": other.shape[-len(self.shape) :],
            "affine": tuple(self._from(other).ravel()),
        }
        values = resample(
            self.loaded(), labels=labels, keep_missing=True, channel_axis=-1 if self.rgb else None, **grid
        ).image
        if not labels:
            values[~resample(np.ones(self.shape, bool), labels=True, **grid).image] = np.nan
        return values

    def _from(self, other: "Picture") -> np.ndarray:
        count = len(self.shape) + 1
        return np.linalg.solve(self.placement.to_world, other.placement.to_world[-count:, -count:])

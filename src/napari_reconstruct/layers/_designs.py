"""A blending design laid over an image or a sinogram."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algorithms import BlendingDesign
from ..algorithms.core import InputError
from ..io import Scan
from ._measurements import MEASUREMENTS, TRUTH, LayerData, stored_measurements
from ._pictures import Picture
from ._placement import ViewPoint


@dataclass(frozen=True, eq=False)
class DesignDomain:
    """The 2D picture whose outer edges are the design's unit square, and its scan if it is a sinogram."""

    picture: Picture
    scan: Scan | None
    truth: Picture | None

    @classmethod
    def of(cls, layer: Any, point: ViewPoint) -> "DesignDomain":
        stored = stored_measurements(layer)
        if isinstance(stored, Scan) and layer.ndim > 2:
            raise InputError("A design lies over one sinogram, not a stack of projections; choose a 2D scan.")
        picture = Picture.of(layer).slice_at(point)
        if isinstance(stored, Scan):
            return cls(picture, stored, layer.metadata.get(TRUTH))
        return cls(picture, None, picture)

    @property
    def boundary(self) -> tuple[Any, Any]:
        """The boundary condition of each axis: periodic for the angles of a 360° scan, and else extrapolated."""
        angles = None if self.scan is None else self.scan.angles
        is_full_turn = (
            angles is not None
            and angles.size > 1
            and np.ptp(angles) * angles.size / (angles.size - 1) > 1.99 * np.pi
        )
        return "periodic" if is_full_turn else "free", "free"

    def pixels(self, design: BlendingDesign) -> np.ndarray:
        """Return the design's points as fractional (row, column) indices, of shape (n, 2)."""
        return design.points * self.picture.shape - 0.5

    def positions(self, design: BlendingDesign) -> dict[str, np.ndarray]:
        """Return where to measure each point, by the name of its column in a table."""
        rows, columns = self.pixels(design).T
        if self.scan is None or self.scan.angles is None or self.scan.angles.size < 2:
            return {"row": rows, "column": columns}
        angles = np.degrees(self.scan.angles)
        continued = np.concatenate([[2 * angles[0] - angles[1]], angles, [2 * angles[-1] - angles[-2]]])
        return {
            "view (deg)": np.interp(rows, np.arange(-1, angles.size + 1), continued),
            "detector cell": columns,
        }

    def sample(self, design: BlendingDesign) -> np.ndarray:
        """Return the picture's values at the design's points, by bilinear interpolation."""
        from scipy import ndimage

        grey = self.picture.load_grey().astype(float)
        # The last nodes lie on the outer edge, half a pixel beyond the last pixel centers.
        for axis, end in enumerate(self.boundary):
            width = [(1, 1) if a == axis else (0, 0) for a in (0, 1)]
            if end == "periodic":
                grey = np.pad(grey, width, "wrap")
            else:
                grey = np.pad(grey, width, "reflect", reflect_type="odd")
        return ndimage.map_coordinates(grey, self.pixels(design).T + 1, order=1)

    def layers(self, design: BlendingDesign, values: np.ndarray, filled: np.ndarray) -> list[LayerData]:
        """Return the filled image, which is a scan again if this is one, and the design's points over it."""
        picture = self.picture
        name = f"{self.picture.name} design {design.n}, {design.level}"
        metadata: dict[str, Any] = {TRUTH: self.truth} if self.truth else {}
        if self.scan is not None:
            metadata[MEASUREMENTS] = replace(self.scan, projections=filled)
        place = picture.placement.keywords()
        look = {} if picture.rgb else picture.look
        size = 0.35 * max(picture.shape) / len(values) ** 0.5
        points = {
            "name": name,
            "features": {"sampled": values},
            "size": size,
            "face_color": "orange",
            "border_width": 0,
            "canvas_size_limits": (1.5, 20),
        }
        return [
            (filled, {"name": f"{name} filled", **look, **picture.placement.keywords(metadata)}, "image"),
            (self.pixels(design), points | place, "points"),
        ]

"""The geometry of a cone beam on a circle."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import InputError, Option, checked, documented, per_axis
from ._lines import Center, Lines, Pitch, SourceToAxis, SourceToDetector

MOST_TILT = np.pi / 4


@documented
class ConeBeam:
    """A point source and a flat detector of square cells that turn about the vertical axis.

    Values have the shape (views, rows, cells) and volumes (slice, row, column). Slice i lies on the side of
    detector row i, and the volume's middle lies in the plane of the source. In that plane the rays are those of
    `Lines.fan`.

    Parameters
    ----------
    angles : array_like
        The angle of each view, in radians.

    References
    ----------
    The geometry is defined under "Conventions" in docs/formats.md.

    .. [1] L. A. Feldkamp, L. C. Davis, J. W. Kress, "Practical cone-beam algorithm", Journal of the Optical
       Society of America A 1(6), 1984. :doi:`10.1364/JOSAA.1.000612`

    Examples
    --------
    >>> cone = ConeBeam([0.0, 1.0], (3, 5), source_to_axis=100, source_to_detector=400)
    >>> cone.shape, cone.center_row
    ((2, 3, 5), 1.0)
    """

    @checked
    def __init__(
        self,
        angles: ArrayLike,
        detector_shape: Annotated[int | tuple[int, ...], Option("The detector's rows and cells.", minimum=1)],
        *,
        source_to_axis: SourceToAxis,
        source_to_detector: SourceToDetector,
        pitch: Pitch = 1.0,
        center: Center = None,
        center_row: Annotated[
            float | None,
            Option("The detector row in the plane of the source, at which center holds.", unset="middle"),
        ] = None,
        tilt: Annotated[
            float,
            Option(
                "How far the detector is turned in its plane: at each row, the axis falls on the cell "
                "center + tan(tilt) * (row - center_row).",
                angle=True,
            ),
        ] = 0.0,
    ) -> None:
        rows, cells = per_axis(detector_shape, 2, "detector_shape")
        if abs(tilt) >= MOST_TILT:
            raise InputError(
                f"`tilt` is {tilt:g} radians; give less than 45 degrees, or transpose the projections."
            )
        self.angles = Lines.parallel(angles, 1).angle[:, 0]
        self.detector_shape, self.pitch, self.tilt = (rows, cells), pitch, tilt
        self.source_to_axis, self.source_to_detector = source_to_axis, source_to_detector
        self.center = (cells - 1) / 2 if center is None else center
        self.center_row = (rows - 1) / 2 if center_row is None else center_row
        self._may_be_fans = False  # set where prepare_scan could not tell this from a stack of fan beams

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the values: views, rows and cells."""
        return len(self.angles), *self.detector_shape

    def __repr__(self) -> str:
        return f"<ConeBeam of shape {self.shape}>"


def check_values(cone: ConeBeam, shape: Any) -> None:
    """Refuse values whose last axes are not the cone's."""
    if tuple(shape[-3:]) != cone.shape:
        remedy = (
            "put the axes in that order"
            if sorted(shape) == sorted(cone.shape)
            else "give one value for each ray"
        )
        raise InputError(
            f"The values have shape {tuple(shape)} but the cone beam has {cone.shape} views, rows and cells; {remedy}."
        )

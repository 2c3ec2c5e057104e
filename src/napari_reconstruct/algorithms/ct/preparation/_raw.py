"""A raw scan as the scanner delivers it, with its flat and dark fields, read and binned a few rows at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import InputError
from ..geometry._angles import check_angles
from ..geometry._lines import Lines, check_values_on_lines
from ..geometry._projections import ProjectionArray
from ._flat_field import attenuation, average_field_frames

ALL = slice(None)
VALUES_AT_ONCE = 2**24  # of one pass over the files


@dataclass(frozen=True, eq=False)
class RawScan:
    """A sinogram is a scan of one row. `flat` and `dark` have three axes, of which any may have the size 1."""

    given: ProjectionArray
    views: np.ndarray
    flat: np.ndarray | None
    dark: np.ndarray | None
    binning: int
    is_sinogram: bool

    @classmethod
    def of(cls, projections: Any, angles: Any, flat: Any, dark: Any, mask: Any, binning: int) -> "RawScan":
        given = ProjectionArray.of(projections, mask, "the sinogram")
        views = Lines.parallel(angles, 1).angle[:, 0]
        shape = given.shape
        if len(shape) not in (2, 3):
            raise InputError(
                f"The sinogram has shape {shape}; give one row, or one projection, for each view."
            )
        if shape[0] != views.size:
            if shape[1:] == views.shape:
                check_values_on_lines(Lines.parallel(views, shape[0]), given.values)
            raise InputError(
                f"The sinogram has {shape[0]} views but there are {views.size} angles; give one for each."
            )
        check_angles(views)
        if binning > 1 and shape[-1] < 3 * binning:
            raise InputError(f"`binning` is {binning}, but the detector has {shape[-1]} pixels; bin fewer.")

        def add_row_axis(array: Any) -> Any:
            array = array.reshape((1,) * (len(shape) - array.ndim) + array.shape)
            return array if len(shape) == 3 else array[:, np.newaxis]

        fields = [
            None if frames is None else add_row_axis(average_field_frames(frames, shape, f"the {name} field"))
            for name, frames in (("flat", flat), ("dark", dark))
        ]
        if len(shape) == 2:
            given = ProjectionArray(
                add_row_axis(given.values),
                None if given.mask is None else add_row_axis(np.asarray(given.mask)),
            )
        return cls(given, views, fields[0], fields[1], binning, len(shape) == 2)

    @property
    def row_binning(self) -> int:
        return min(self.binning, self.given.shape[1])

    @property
    def shape(self) -> tuple[int, int, int]:
        views, rows, n_columns = self.given.shape
        return views, rows // self.row_binning, n_columns // self.binning

    def read(self, rows: range, views: slice = ALL) -> np.ndarray:
        """Return these rows as they are stored, with NaN for masked rays."""
        return self._read_binned(lambda part: self.given.part(views, part), rows)

    def rows(self, start: int, stop: int) -> np.ndarray:
        return self.read(range(start, stop))

    def field(self, frames: np.ndarray | None, rows: range, views: slice = ALL) -> np.ndarray | None:
        """Return the part of the flat or dark field that goes with those."""
        if frames is None:
            return None
        frames = frames[views] if len(frames) > 1 else frames
        whole = np.broadcast_to(
            frames.astype(self.given.dtype, copy=False), (len(frames), *self.given.shape[1:])
        )
        return self._read_binned(lambda part: whole[:, part], rows)

    def attenuation(
        self, stored: np.ndarray, open_beam: float | None, rows: range, views: slice = ALL
    ) -> np.ndarray:
        flat = self.field(self.flat, rows, views)
        return attenuation(stored, open_beam if flat is None else flat, self.field(self.dark, rows, views))

    def _read_binned(self, read: Any, rows: range) -> np.ndarray:
        """Return these binned rows, where `read` gives the values of a slice of unbinned ones."""
        down = self.row_binning
        across = self.binning
        n_columns = self.shape[2]
        if across == 1:
            return read(slice(rows.start, rows.stop, rows.step))
        count = (
            max(1, VALUES_AT_ONCE // (down * self.given.shape[0] * self.given.shape[2]))
            if rows.step == 1
            else 1
        )
        parts = []
        for start in rows[::count]:
            block = read(slice(start * down, min(start + count, rows.stop) * down))[..., : n_columns * across]
            block = block.reshape(len(block), -1, down, n_columns * across).sum(axis=2)
            parts.append(sum(block[..., i::across] for i in range(across)) / (down * across))
        return np.concatenate(parts, axis=1)

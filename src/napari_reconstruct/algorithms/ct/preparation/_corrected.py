"""A raw scan with its corrections, which are applied to whichever detector rows are read.

The order is: flat-field correction and logarithm, drift, zingers, stripes, Paganin's phase retrieval, beam
hardening, and last the tilt of the axis.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import InputError, forward_dct, inverse_dct, laplacian_spectrum, run_chunks
from ..geometry._lines import ConeBeam, Lines
from ..geometry._projections import Projections
from ..geometry._regular_scan import interpolate_nans
from ..geometry._tilt import Tilt
from ._constants import CONCENTRIC_ROW_REACH, PAGANIN_REACH
from ._hardening import correct_hardening
from ._options import Preparation
from ._raw import ALL, VALUES_AT_ONCE, RawScan
from ._stripes import estimate_stripes, protect_concentric_features
from ._zingers import drop_zingers


@dataclass(frozen=True, eq=False)
class CorrectedScan(Projections):
    """A raw scan and the corrections that were chosen for it. It can be pickled.

    `offsets` is the drift to subtract from each view, and NaN for a blank one. The beam reaches the columns
    `illuminated`. The options count the detector's own pixels and rows; everything else here counts binned ones.
    """

    raw: RawScan
    options: Preparation
    offsets: np.ndarray
    row_strengths: np.ndarray
    illuminated: range
    has_concentric_features: bool = False
    may_be_fans: bool = False  # taken as a cone beam, though separate fans fit as well

    @classmethod
    def unexamined(cls, raw: RawScan, options: Preparation) -> "CorrectedScan":
        """Return the scan before any choice. Its geometry is that of a centered axis."""
        if (options.source_to_axis is None) != (options.source_to_detector is None):
            raise InputError(
                "A fan beam needs both `source_to_axis` and `source_to_detector`; give the other one too."
            )
        return cls(raw, options, np.zeros(raw.shape[0]), np.ones(raw.shape[1]), range(raw.shape[2]))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    @property
    def dtype(self) -> type[Any]:
        return self.raw.given.dtype

    @property
    def is_cone(self) -> bool:
        options = self.options
        return (
            self.shape[1] > 1
            and options.source_to_axis is not None
            and not (options.separate_fans or options.curved)
        )

    @property
    def axis(self) -> Tilt:
        options = self.options
        _, rows, n_columns = self.raw.given.shape
        raw = self.raw
        center = (n_columns - 1) / 2 if options.center is None else options.center
        row = (rows - 1) / 2 if options.center_row is None else options.center_row
        places = ((center + 0.5) / raw.binning - 0.5, (row + 0.5) / raw.row_binning - 0.5)
        if self.shape[1] > 1:
            return Tilt.of(*places, options.tilt or 0.0, options.shear or 0.0)
        return Tilt(*places)

    @property
    def reach(self) -> int:
        """How many rows above and below it a row draws on."""
        return self._filter_reach + self._straightening.reach(self.shape[2])

    def geometry(self) -> Lines | ConeBeam:
        options = self.options
        axis = self.axis
        if not self.is_cone:
            return self.lines_about(axis.center)
        assert options.source_to_axis is not None
        assert options.source_to_detector is not None
        beam = ConeBeam(
            self.views,
            self.shape[1:],
            source_to_axis=options.source_to_axis,
            source_to_detector=options.source_to_detector,
            pitch=options.pitch * self.raw.binning,
            center=axis.center,
            center_row=axis.center_row,
            tilt=options.tilt or 0.0,
        )
        beam._may_be_fans = self.may_be_fans
        return beam

    def lines_about(self, center: float) -> Lines:
        """Return the lines of one row, with the center of rotation on this binned detector pixel."""
        options = self.options
        detector: dict[str, Any] = {
            "pitch": options.pitch * self.raw.binning / math.cos(options.tilt or 0),
            "center": center,
        }
        if options.source_to_axis is None or options.source_to_detector is None:
            return Lines.parallel(self.views, self.shape[2], **detector)
        return Lines.fan(
            self.views,
            self.shape[2],
            source_to_axis=options.source_to_axis,
            source_to_detector=options.source_to_detector,
            curved=options.curved,
            **detector,
        )

    def strengths(self) -> np.ndarray:
        return self.row_strengths

    def rows(self, start: int, stop: int) -> np.ndarray:
        return self._straightening.rows(self._read_corrected, self.shape, start, stop)

    def read_preview(self, views: slice, rows: range) -> np.ndarray:
        return self.attenuation(self.raw.read(rows, views), rows, views)

    def sinogram(self, stored: np.ndarray, row: int) -> np.ndarray:
        """Return one row from its stored values. For a scan whose `reach` is 0."""
        rows = range(row, row + 1)
        block = self._remove_zingers_and_stripes(self.attenuation(stored[:, np.newaxis], rows), rows, rows)
        return self._straightening.rows(
            lambda *_: self._correct_phase_and_hardening(block), self.shape, row, row + 1
        )[:, 0]

    def attenuation(self, stored: np.ndarray, rows: range, views: slice = ALL) -> np.ndarray:
        """Return a new array in which each ray has had the corrections that need no other."""
        if self.options.signal == "counts":
            values = self.raw.attenuation(stored, self.options.open_beam, rows, views)
        else:
            values = stored.copy()
        values[..., : self.illuminated.start] = values[..., self.illuminated.stop :] = np.nan
        if self.offsets.any():
            values -= self.offsets[views, np.newaxis, np.newaxis].astype(values.dtype)
        return values

    def remove_zingers(self, sinogram: np.ndarray) -> int:
        """Set the zingers to NaN if the options ask for it, and return their number."""
        if not self.options.zingers:
            return 0
        return drop_zingers(sinogram, self.raw.views, self.options.signal == "counts")

    def center_at(self, row: Any) -> Any:
        """Return the center of rotation in this row, or in each of an array of rows."""
        return self.axis.center + self.axis.shear * (row - self.axis.center_row)

    @property
    def views(self) -> np.ndarray:
        return -self.raw.views if self.options.clockwise else self.raw.views

    @property
    def _straightening(self) -> Tilt:
        """A cone beam keeps its tilt in its geometry."""
        axis = self.axis
        return Tilt(axis.center, axis.center_row, 0.0, self.options.shear or 0.0) if self.is_cone else axis

    @property
    def _paganin(self) -> float:
        return self.options.paganin / self.raw.binning

    @property
    def _filter_reach(self) -> int:
        if self.shape[1] <= 1:
            return 0
        for_stripes = CONCENTRIC_ROW_REACH if self.has_concentric_features else 0
        return for_stripes + math.ceil(PAGANIN_REACH * self._paganin)

    def _widen(self, rows: range, reach: int) -> range:
        return range(max(rows.start - reach, 0), min(rows.stop + reach, self.shape[1]))

    def _read_corrected(self, start: int, stop: int) -> np.ndarray:
        """Return these rows with every correction but that of the tilt."""
        cleaned = self._widen(range(start, stop), math.ceil(PAGANIN_REACH * self._paganin))
        read = self._widen(range(start, stop), self._filter_reach)
        values = np.empty((self.shape[0], len(read), self.shape[2]), self.dtype)
        count = max(1, VALUES_AT_ONCE // (self.shape[0] * self.shape[2]))
        for first in range(0, len(read), count):
            self._read_attenuation_into(values[:, first : first + count], read[first : first + count])
        values = self._correct_phase_and_hardening(self._remove_zingers_and_stripes(values, read, cleaned))
        return values[:, start - cleaned.start : stop - cleaned.start]

    def _read_attenuation_into(self, values: np.ndarray, rows: range) -> None:
        stored = self.raw.read(rows)

        def convert_views(start: int, stop: int) -> None:
            values[start:stop] = self.attenuation(stored[start:stop], rows, slice(start, stop))

        run_chunks(convert_views, len(values), chunk=32)

    def _remove_zingers_and_stripes(self, values: np.ndarray, rows: range, wanted: range) -> np.ndarray:
        """Take zingers and stripes out of `values`, which has these rows, and return the wanted ones."""
        options = self.options
        run_chunks(lambda i, _: self.remove_zingers(values[:, i]), len(rows), chunk=1)
        if self.has_concentric_features:
            means = np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
            flats = self.raw.field(self.raw.flat, rows)

        def remove_stripes(number: int, _: int) -> None:
            i = wanted[number] - rows.start
            correction = estimate_stripes(values[:, i], options.layers)
            if self.has_concentric_features:
                others = [
                    j
                    for j in range(i - CONCENTRIC_ROW_REACH, i + CONCENTRIC_ROW_REACH + 1)
                    if j != i and 0 <= j < len(rows)
                ]
                flat = None if flats is None else flats[0, i]
                correction = protect_concentric_features(
                    correction, self.center_at(rows[i]), means[[i, *others]], flat
                )
            values[:, i] -= correction

        if options.stripes:
            run_chunks(remove_stripes, len(wanted), chunk=1)
        return values[:, wanted.start - rows.start : wanted.stop - rows.start]

    def _correct_phase_and_hardening(self, values: np.ndarray) -> np.ndarray:
        values = retrieve_phase(values, self._paganin) if self._paganin else values
        return correct_hardening(values, self.options.hardening) if self.options.hardening else values


def retrieve_phase(values: np.ndarray, length: float) -> np.ndarray:
    """Apply Paganin's filter, ``1 / (1 + length^2 k^2)``, to the transmission of each view. NaN stays."""
    gain = (1 / (1 + length**2 * laplacian_spectrum(values.shape[1:]))).astype(values.dtype)
    smooth = np.empty_like(values)

    def filter_view(view: int, _: int) -> None:
        unknown = np.isnan(values[view])
        transmission = np.exp(-values[view])
        if unknown.any():
            along_rows = np.where(unknown.all(axis=1, keepdims=True), np.nan, interpolate_nans(transmission))
            transmission = interpolate_nans(along_rows.T).T
        transmission = np.maximum(inverse_dct(gain * forward_dct(transmission)), 1e-9)
        smooth[view] = np.where(unknown, np.nan, -np.log(transmission))

    run_chunks(filter_view, len(values), chunk=1)
    return smooth

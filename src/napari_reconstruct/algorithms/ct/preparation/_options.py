"""The options of `prepare_scan`, as its steps hand them on. None is still to be chosen."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Preparation:
    center: float | None
    signal: str
    open_beam: float | None
    stripes: bool | None
    pitch: float
    source_to_axis: float | None
    source_to_detector: float | None
    curved: bool
    clockwise: bool | None
    separate_fans: bool | None
    center_row: float | None
    tilt: float | None
    shear: float | None
    binning: int
    layers: bool
    zingers: bool
    blank_views: bool
    drift: bool | None
    hardening: float
    paganin: float

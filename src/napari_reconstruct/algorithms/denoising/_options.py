"""The options of `denoise`, as its steps hand them on."""

from dataclasses import dataclass

Numbers = float | tuple[float, ...] | None

OF_THE_NOISE = ("noise", "gain", "level", "spectrum")


@dataclass(frozen=True)
class Options:
    """None among those OF_THE_NOISE is still to be measured."""

    strength: float
    noise: Numbers
    gain: Numbers
    level: Numbers
    spectrum: Numbers
    removed: bool
    channel_axis: int | None
    time_axis: int | None
    spacing: Numbers

    @property
    def is_settled(self) -> bool:
        return all(getattr(self, name) is not None for name in OF_THE_NOISE)

"""One slice: choosing the method and its parameters, fitting, and saying how well it went."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import ndimage

from ..core._errors import InputError
from ..core._holdout import Choice, choose, hold_back, relative_error
from ..core._memory import require_memory
from ..core._progress import Progress, span
from ..core._result import Result
from . import _art, _kernel, _tv
from ._angles import Turn
from ._center import axis_from_centroids
from ._fbp import filtered_backprojection
from ._grid import Grid
from ._layout import Layout, rebin
from ._lines import Lines
from ._projector import Projector
from ._rays import Rays, Settings, Split
from ._reuse import Shelf, shelf_of
from ._survey import Rim, margin_for, noise_level
from ._uncertainty import uncertainty_map

_FITTING: dict[str, ModuleType] = {"kernel": _kernel, "tv": _tv, "art": _art}


@dataclass(frozen=True, eq=False)
class Slice:
    """The measurements of one slice, NaN where unknown, and the grid to reconstruct them on."""

    values: np.ndarray
    lines: Lines
    layout: Layout | None
    grid: Grid

    @cached_property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def sample(self, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the offsets, angles and values of a seeded sample of the known rays."""
        chosen = np.flatnonzero(self.known)
        if chosen.size > most:
            chosen = chosen[np.random.default_rng(0).integers(chosen.size, size=most)]
        index = np.unravel_index(chosen, self.values.shape)
        return self.lines.offset[index], self.lines.angle[index], self.values[index]

    def rays(self, margin: float) -> Rays:
        """Return the known rays, on the grid widened by `margin` and in units of its half width."""
        grid = self.grid.padded(round(margin * max(self.grid.shape)))
        require_memory(
            120 * np.prod(grid.shape, dtype=float), "A grid that holds the whole object", "use larger pixels"
        )
        unit, known = self.grid.half_width, self.known
        return shelf_of(self.lines).get(
            ("rays", grid, np.packbits(known).tobytes()),
            lambda: Rays(
                self.lines.offset[known] / unit,
                self.lines.angle[known],
                Grid(grid.shape, grid.pixel_size / unit),
            ),
        )


def reconstruct_slice(data: Slice, settings: Settings, progress: Progress) -> Result:
    """Reconstruct with `settings`, choosing those that are left open."""
    notes, settings = [], dict(settings)
    offset, _, values = data.sample(20_000)
    rim = Rim.of(offset, values)
    if settings["background"] is None:
        settings["background"] = rim.background
        if rim.background:
            notes.append(
                f"Rays that miss the object read {rim.background:.3g}, which was subtracted as a constant "
                "offset; set background to 0 to keep it."
            )
    if rim.looks_like_counts:
        notes.append("The values fall inside the object, as counts do; convert counts to attenuation first.")
    if rim.is_cut_off:
        notes.append("The object reaches beyond the outermost rays, so values near the rim are less certain.")
    if settings["background"]:
        data = Slice(data.values - settings["background"], data.lines, data.layout, data.grid)

    is_complete = settings["method"] == "auto" and settings["regularization"] is None and _suits_fbp(data)
    work = span(progress, 0, 0.6 if settings["uncertainty"] else 1)
    if settings["method"] == "fbp" or is_complete:
        result = _by_fbp(data, settings, work)
    else:
        result = _by_fitting(data, settings, rim.is_cut_off, work)
    error = max(result.scores.values())
    maps = {}
    if settings["uncertainty"]:
        rays = data.rays(0.0)
        maps["uncertainty"] = uncertainty_map(rays, result.image, min(error, 0.5), span(progress, 0.6, 1))
    notes += [*result.notes, *_misfit_notes(data, error, rim.is_cut_off)]
    return Result(result.image, settings | result.parameters, result.scores, maps, tuple(notes))


def _suits_fbp(data: Slice) -> bool:
    """Tell whether the scan is regular, lacks no more than specks, and has the views that its width needs."""
    if data.layout is None:
        return False
    present = data.known.any(axis=1)
    layout, known = data.layout._replace(views=data.layout.views[present]), data.known[present]
    if not known.all() and (known.mean() < 0.95 or ndimage.distance_transform_cdt(~known).max() > 3):
        return False
    if not layout.is_parallel and rebin(layout, np.zeros(known.shape)).coverage < 0.995:
        return False
    turn, n = Turn.of(layout.views, np.pi), min(layout.offsets.size, max(data.grid.shape))
    needed = min(0.7 * n, max(150, n / 4))
    return (
        max(turn.angles.size, present.sum() / 2) >= needed
        and turn.gaps.max() <= 6 * np.pi / needed
        and not turn.is_wedge.any()
    )


def _by_fbp(data: Slice, settings: Settings, progress: Progress) -> Result:
    layout, grid = data.layout, data.grid
    if layout is None:
        raise InputError(
            "Filtered backprojection needs a parallel or fan-beam scan; "
            "for scattered lines use the method 'kernel', 'tv' or 'art'."
        )
    window = settings["filter"] if settings["filter"] != "auto" else _window_for(layout, data.values)
    image = filtered_backprojection(layout, data.values, grid, window, shelf_of(data.lines))
    scores, notes = {"residual": _misfit(data, image)}, []
    progress(0.5)
    if settings["method"] == "auto":
        held = hold_back(len(data.values))[:, np.newaxis]
        trial = filtered_backprojection(layout, np.where(held, np.nan, data.values), grid, window, Shelf())
        scores["held_back_error"] = _misfit(
            Slice(np.where(held, data.values, np.nan), data.lines, layout, grid), trial
        )
        notes.append("Chose filtered backprojection (fbp), because the scan is complete and well sampled.")
    elif Turn.of(layout.views, np.pi).is_wedge.any():
        notes.append("The views leave a wedge of angles out, which streaks FBP; the method 'tv' does better.")
    return Result(image, {"method": "fbp", "filter": window}, scores, notes=tuple(notes))


def _window_for(layout: Layout, sinogram: np.ndarray) -> str:
    """Return the sharpest window that keeps the image's noise well below its level."""
    image_noise = noise_level(sinogram) * 0.6 / np.sqrt(len(sinogram))
    level = np.nanmax(np.abs(sinogram[:: max(1, len(sinogram) // 8)]), initial=0) / layout.offsets.size
    return "hann" if image_noise > 0.2 * level else "shepp-logan" if image_noise > 0.05 * level else "ramp"


def _misfit(data: Slice, image: np.ndarray) -> float:
    offset, angle, values = data.sample(2000)
    return relative_error(Projector(offset, angle, data.grid).forward(image), values)


def _by_fitting(data: Slice, settings: Settings, is_cut_off: bool, progress: Progress) -> Result:
    values = data.values[data.known].astype(np.float32)
    settings, scores = dict(settings), {}
    notes: list[str] = []
    if settings["margin"] is None:
        settings["margin"] = _choose_margin(data, values, is_cut_off, span(progress, 0, 0.1))
    rays = data.rays(settings["margin"])
    if settings["method"] in ("auto", "kernel"):
        settings["solver"] = _kernel.solver_for(len(rays), settings)

    start = 0.0
    if settings["method"] == "auto" or any(
        settings[name] is None for name in _FITTING[settings["method"]].TUNED
    ):
        start = 0.7
        chosen, scores["held_back_error"] = _tune(
            Split.of(rays, values), settings, notes, span(progress, 0.1, start)
        )
        settings |= chosen
    if settings["method"] != "kernel" and settings["nonnegative"] is False and start:
        notes.append("Negative values are allowed in the image.")
    image = _FITTING[settings["method"]].fit(rays, values, settings, span(progress, start, 1))
    scores["residual"] = relative_error(rays.projector.forward(image.astype(np.float32)), values)
    return Result(data.grid.crop(image) / data.grid.half_width, settings, scores, notes=tuple(notes))


def _tune(split: Split, settings: Settings, notes: list[str], progress: Progress) -> Choice[Settings]:
    if settings["method"] != "auto":
        return _FITTING[settings["method"]].tune(split, settings, progress)
    tv = _tv.tune(split, settings, span(progress, 0, 0.6))
    if settings["regularization"] is not None:
        notes.append("Chose total variation (tv), because a regularization weight was given.")
        return Choice(tv.candidate | {"method": "tv"}, tv.error)
    kernel = _kernel.tune(split, settings, span(progress, 0.6, 1), rival=tv.error)
    tuned = {"tv": tv, "kernel": kernel}
    # Few held-back rays can favour either by chance, and then tv's non-negativity is the safer guess.
    method, error = choose(
        list(tuned), lambda name, _: tuned[name].error, gain=min(0.5, 2 / len(split.held_rays))
    )
    notes.append(
        f"Chose {method}. Held-back rays are missed by {tv.error:.2%} with tv, and by {kernel.error:.2%} with kernel."
    )
    return Choice(tuned[method].candidate | {"method": method}, error)


def _choose_margin(data: Slice, values: np.ndarray, is_cut_off: bool, progress: Progress) -> float:
    """Widen the grid to what the rays show, and further where held-back rays say that the object goes on."""
    least = margin_for(data.grid, *data.sample(20_000))
    if not is_cut_off:
        return least

    def error_of(margin: float, report: Progress) -> float:
        split = Split.of(data.rays(margin), values)
        trial = {"regularization": 0.01 * _tv.weight_unit(split), "nonnegative": False}
        return _tv.tune(split, trial, report).error

    return choose([least, 1.5 * least + 0.25], error_of, gain=0.05, progress=progress).candidate


def _misfit_notes(data: Slice, error: float, is_cut_off: bool) -> list[str]:
    notes, layout = [], data.layout
    if error > 0.15:
        notes.append(
            f"Poor fit: the image misses the rays by {error:.0%}. They are too few or too noisy, or do not fit "
            "the geometry; check the angles, the centre, the sense of rotation and the calibration."
        )
    if layout is None or is_cut_off or error < 0.01 or len(layout.views) < 4:
        return notes
    if layout.is_parallel and not layout.doubles_the_field:
        axis = axis_from_centroids(data.values, layout.views)
        assumed = -layout.offsets[0] / (layout.offsets[1] - layout.offsets[0])
        if axis is not None and abs(axis.cell - assumed) > max(
            1.0, 0.01 * layout.offsets.size, 5 * axis.doubt
        ):
            notes.append(
                f"The data do not fit the geometry: they put the rotation axis near cell {axis.cell:.1f}, "
                f"not {assumed:.1f}; check center."
            )
    return notes

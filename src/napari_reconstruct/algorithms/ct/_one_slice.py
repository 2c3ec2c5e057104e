"""One slice: choosing the way, fitting, and saying how well it went."""

from dataclasses import asdict, replace

from ..core import Progress, Result, span
from ..inverse import PATIENCE, affordable
from ._direct import by_fbp, has_only_specks, is_complete
from ._fitting import by_fitting
from ._judging import judged
from ._options import Options
from ._slice import Slice, most_fitted
from ._survey import Rim
from ._uncertainty import slice_uncertainty
from .methods._registry import DIRECT

# For each ray and each pixel of the width, on two cores.
_SEARCH_SECONDS, _FIT_SECONDS = 4.5e-7, 2e-7


def reconstruct_slice(data: Slice, options: Options, progress: Progress) -> Result:
    """Reconstruct with `options`, choosing those that are left open."""
    notes = []
    offset, _, values = data.sample(20_000)
    rim = Rim.of(offset, values)
    if options.background is None:
        options = replace(options, background=rim.background)
        if rim.background:
            notes.append(
                f"Rays that miss the object read {rim.background:.3g}, which was subtracted as a constant "
                "offset; set background to 0 to keep it."
            )
    if rim.is_cut_off:
        notes.append("The object reaches beyond the outermost rays, so values near the rim are less certain.")
    if options.background:
        data = Slice(data.values - options.background, data.lines, data.layout, data.grid)

    work = span(progress, 0, 0.5 if options.uncertainty else 0.98)
    way = options.method if options.method != "auto" else _way(data, options, rim.is_cut_off, notes)
    if way == DIRECT:
        solved = by_fbp(data, options, rim.is_cut_off, work)
    else:
        solved = by_fitting(data, replace(options, method=way), rim.is_cut_off, work)
    fit, warnings = judged(data, rim, solved)
    maps = (
        {"uncertainty": slice_uncertainty(data, solved, rim.is_cut_off, span(progress, 0.5, 1))}
        if options.uncertainty
        else {}
    )
    return Result(
        solved.image, asdict(solved.options), solved.scores, maps, (*notes, *solved.notes, *warnings), fit
    )


def _way(data: Slice, options: Options, is_cut_off: bool, notes: list[str]) -> str:
    """Return the method that the scan and the effort call for, or "auto" where held-back rays should choose."""
    if options.regularization is not None:
        return "auto"
    is_whole = is_complete(data)
    if is_whole and has_only_specks(data):
        notes.append("Chose filtered backprojection (fbp), because the scan is complete and well sampled.")
        return DIRECT
    rays, width = int(data.known.sum()), max(data.grid.shape) * (2 if is_cut_off else 1)
    search = _SEARCH_SECONDS * min(rays, most_fitted(data.grid.shape)) * width
    # Filling the holes of a complete scan does nearly as well as fitting, which is then worth less of a wait.
    if affordable(
        options.effort, search, _FIT_SECONDS * rays * width, notes, PATIENCE / 9 if is_whole else PATIENCE
    ):
        return "auto"
    fast = "art" if data.layout is None else DIRECT
    notes.append(f"Chose {fast}, the fast method for these rays.")
    return fast

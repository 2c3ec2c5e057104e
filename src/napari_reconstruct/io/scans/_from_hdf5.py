"""The scan of an HDF5 file: by its layout if that is a known one, and else by a search."""

from pathlib import Path
from typing import Any

from ...algorithms.core import InputError, make_note
from .._files import MissingPartError
from .._hdf5 import lists, member
from .._measurements import Picks, Scan
from ..infer._scan_candidates import candidates_in, named
from ..infer._scan_search import Search, suggests_scan
from ._layouts import dxchange
from ._nxtomo import nxtomo, nxtomo_entries


def holds_scan(file: Any) -> bool:
    return lists(file, "exchange/data") or bool(nxtomo_entries(file)) or suggests_scan(candidates_in(file)[0])


def scan_in_hdf5(path: Path, file: Any, picks: Picks) -> Scan:
    entries = [file["exchange"]] if lists(file, "exchange/data") else nxtomo_entries(file)
    picked = "/" + (picks.projections or "").strip("/")
    known = [
        entry
        for entry in entries
        if picked
        in ("/", *(entry.name + end for end in ("", "/data", "/data/data", "/instrument/detector/data")))
    ]
    if not known:
        return _searched(path, file, picks)
    if (
        picks.flat
        or picks.dark
        or picks.keys
        or (picks.angles and named(candidates_in(file)[0], picks.angles))
    ):
        if not picks.projections:
            raise InputError(
                f"The layout of {path.name} says where its arrays are; to set it aside, name the projections too."
            )
        return _searched(path, file, picks)
    if member(file, "exchange") == known[0]:
        return dxchange(path, known[0], picks.angle_unit)
    notes = [
        make_note(
            "scan-chosen",
            f"The file has {len(known)} scans; the first, {known[0].name!r}, was opened. Projections names another.",
        )
    ]
    return nxtomo(path, known[0], picks.angle_unit, notes * (len(known) > 1))


def _searched(path: Path, file: Any, picks: Picks) -> Scan:
    candidates, missing = candidates_in(file)
    has_frames = named(candidates, picks.projections) if picks.projections else suggests_scan(candidates)
    if missing and not has_frames:
        names = ", ".join(dict.fromkeys(error.part for error in missing))
        raise MissingPartError(
            f"{path.name} needs {names}, which it links to but cannot find; put them back."
        )
    return Search(path.name, candidates, picks, is_matlab=False).scan()

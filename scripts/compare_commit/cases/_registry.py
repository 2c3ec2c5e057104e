"""The list of cases, and the decorators that add to it."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..._checkout import ROOT

_BESIDE_THE_CHECKOUT = ROOT.parent / "shared" / "data"
OUTSIDE_DATA = Path(os.environ.get("NAPARI_RECONSTRUCT_DATA") or _BESIDE_THE_CHECKOUT).expanduser().absolute()


class Case(NamedTuple):
    """`expects` is "warning" or "refusal" for a case that is there to give one, or "new" if no release can run it."""

    name: str
    run: Callable[[], object]
    file: Path
    expects: str | None = None
    data_files: tuple[Path, ...] = ()

    def list_missing_files(self):
        return [path for path in self.data_files if not path.exists()]


CASES: dict[str, Case] = {}


def case(name, *, expects=None, data=(), **arguments):
    """Add a call of the function with these keywords, after the paths of the outside `data`."""

    def add(function):
        if name in CASES:
            raise ValueError(f"Two cases are named {name}.")
        paths = tuple(OUTSIDE_DATA / each for each in data)
        file = Path(function.__code__.co_filename)
        CASES[name] = Case(name, partial(function, *paths, **arguments), file, expects, paths)
        return function

    return add


def variants(name, *settings, expects=None, **choices):
    """Add a case for each dictionary of keywords, and for each choice of a keyword, named as in `name method=tv`."""
    settings += tuple({keyword: value} for keyword, values in choices.items() for value in values)

    def add(function):
        for setting in settings:
            words = [f"{keyword}={value}".replace(" ", "") for keyword, value in setting.items()]
            case(" ".join([name, *words]), expects=expects, **setting)(function)
        return function

    return add

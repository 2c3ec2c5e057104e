"""Every public name has whole numpydoc. pytest runs the examples, as doctests of their modules."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Literal

import pytest

from napari_reconstruct import algorithms, io
from napari_reconstruct.algorithms.core import Option, check_options, keywords_of
from napari_reconstruct.algorithms.core._operation import entries_of, sections_of
from napari_reconstruct.algorithms.mri._plan import Plan

ROOT = Path(__file__).parents[1]
PINNED = (ROOT / "tests/public_interface.txt").read_text().splitlines()
MADE_BY_READERS = (io.Scan, io.Rays, io.KSpace, io.Scattered, io.Recipe)


def public():
    named = [getattr(package, name) for package in (algorithms, io) for name in package.__all__]
    yield from named
    for kind in [*filter(inspect.isclass, named), Plan]:
        if kind not in MADE_BY_READERS:  # of which only some fields are public
            members = (getattr(kind, name) for name in vars(kind) if not name.startswith("_"))
            yield from filter(callable, filter(inspect.isroutine, members))


def parameters_of(target):
    names = inspect.signature(target).parameters
    return [name for name in names if name != "self" and not name.startswith("_")]


every_public_name = pytest.mark.parametrize("target", list(public()), ids=lambda target: target.__qualname__)


@every_public_name
def test_it_has_every_section(target):
    _, sections = sections_of(target.__doc__)
    wanted = ["Attributes" if target in (*MADE_BY_READERS, algorithms.LinearOperator) else "Parameters"]
    wanted += ["Returns"] * inspect.isroutine(target) + ["References", "Examples"]
    assert [title for title in sections if title in wanted] == wanted
    examples = doctest.DocTestParser().get_examples(sections["Examples"])
    assert any(example.want for example in examples)
    assert not any(doctest.SKIP in example.options for example in examples)


@every_public_name
def test_it_describes_every_parameter_and_no_other(target):
    _, sections = sections_of(target.__doc__)
    if target in MADE_BY_READERS:
        entries, prefix = entries_of(sections["Attributes"]), f"io.{target.__name__}."
        assert {line.removeprefix(prefix) for line in PINNED if line.startswith(prefix)} <= set(entries)
    else:
        entries = entries_of(sections.get("Parameters", ""))
        assert sorted(entries) == sorted(parameters_of(target))
    assert [name for name, entry in entries.items() if " : " not in entry or "\n    " not in entry] == []


@every_public_name
def test_no_option_is_described_twice(target):
    if target is not algorithms.InputError:
        assert [name for name in keywords_of(target) if f" {name} : " in inspect.getsource(target)] == []


@every_public_name
def test_the_headings_that_it_cites_are_in_the_manual(target):
    text = " ".join(sections_of(target.__doc__)[1]["References"].split())
    for titles, page in re.findall(r'((?:"[^"]+"(?: and)? )+)in (docs/\w+\.md)', text):
        for title in re.findall(r'"([^"]+)"', titles):
            assert f"# {title}\n" in (ROOT / page).read_text(encoding="utf-8")


def test_options_join_the_inputs_in_the_order_of_the_signature():
    @check_options
    def function(
        first,
        size: Annotated[int | tuple[int, ...], Option("The size.", minimum=1, maximum=8)],
        second=None,
        way: Annotated[Literal["a", "b"], Option("The way.")] = "a",
        turn: Annotated[float | None, Option("The turn.", only={"way": ("b",)}, angle=True)] = None,
    ):
        """Do it.

        Parameters
        ----------
        first, second : array_like
            The inputs.

        Returns
        -------
        None
        """

    assert function.__doc__.splitlines() == [
        *("Do it.", "", "Parameters", "----------"),
        *("first, second : array_like", "    The inputs."),
        *("size : int or tuple of int, from 1 to 8", "    The size."),
        *("way : {'a', 'b'}, default 'a'", "    The way."),
        *("turn : float, in radians, default None (auto)", "    The turn. For b."),
        *("", "Returns", "-------", "None"),
    ]


def test_the_functions_work_where_python_drops_docstrings():
    code = "from napari_reconstruct.algorithms import *; print(inpaint.__doc__, Lines.parallel([0], 3).shape)"
    done = subprocess.run(
        [sys.executable, "-OO", "-B", "-c", code], check=True, capture_output=True, text=True
    )
    assert done.stdout == "None (1, 3)\n"

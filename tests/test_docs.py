"""The manual's examples run, its links lead somewhere, and its reference is current."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from napari_reconstruct import algorithms, io
from napari_reconstruct.cli._main import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def read(page):
    return page.read_text(encoding="utf-8")


def page_id(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in read(page)], ids=page_id)
def test_the_examples_run(page, tmp_path, monkeypatch):
    """Python blocks check themselves with assert. Commands in `console` blocks use the files that they made."""
    monkeypatch.chdir(tmp_path)
    scope = {}
    for language, code in re.findall(r"```(python|console)\n(.*?)```", read(page), re.DOTALL):
        if language == "python":
            exec(code, scope)
        for line in code.splitlines() if language == "console" else ():
            assert run(shlex.split(line)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", read(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_list_of_codes_is_current():
    page = runpy.run_path(ROOT / "scripts/diagnostics_page.py")["page"]()
    assert page == (ROOT / "docs/diagnostics.md").read_text()


def test_the_reference_of_options_is_current():
    assert (
        runpy.run_path(ROOT / "scripts/options_page.py")["page"]() == (ROOT / "docs/options.md").read_text()
    )


def test_the_api_reference_has_every_public_name_with_its_options():
    fill = runpy.run_path(ROOT / "scripts/api_page.py")["on_page_markdown"]
    page = fill(read(ROOT / "docs/api.md"))
    for name in [*algorithms.__all__, *io.__all__, "Lines.parallel"]:
        assert f"# `{name}` " in page
    assert "| `regularization` |" in page  # an option, which the source's docstrings lack
    assert ":doi:" not in page

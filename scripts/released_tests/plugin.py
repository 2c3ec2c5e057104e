"""The pytest plugin under which a release's tests run, in that release's folder."""

import ast
import importlib.abc
import importlib.machinery
import importlib.util
import os
import sys
from importlib.metadata import entry_points
from pathlib import Path

import pytest
from _pytest.assertion import rewrite as assertion

from scripts._checkout import ROOT

from .releases import RELEASES
from .rewriting import PACKAGE, Private, has_words, import_public, rewrite

__all__ = ["Skipped", "has_words", "look_up", "spoil"]

Skipped = pytest.skip.Exception
FOLDER = Path.cwd()


def _public_names():
    """Return where each name that the release made public is now, by the name that its tests import."""
    lines = (FOLDER / "tests/public_interface.txt").read_text(encoding="utf-8").splitlines()
    names = {line.partition("(")[0] for line in lines if " " not in line.partition("(")[0]}
    error = (f"{PACKAGE}.algorithms", "InputError")
    public = {f"{PACKAGE}.{module}.InputError": error for module in ("algorithms", "algorithms.core")}
    for name in names:
        first, _, rest = name.partition(".")
        module, name = ("io", rest.partition(".")[0]) if first == "io" else ("algorithms", first)
        public[f"{PACKAGE}.{module}.{name}"] = (f"{PACKAGE}.{module}", name)
    # The tests call the command without starting a process.
    (command,) = entry_points(group="console_scripts", name="napari-reconstruct")
    public[f"{PACKAGE}.cli._main.run"] = (command.module, "run")
    return public


def _released_phantoms():
    """Return the release's own phantoms, which are private but only make the tests' inputs."""
    if "released" not in sys.modules:
        spec = importlib.util.spec_from_file_location("released", FOLDER / "src" / PACKAGE / "__init__.py")
        sys.modules["released"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["released"])
    return importlib.import_module("released.algorithms.phantoms")


def look_up(module, name):
    if module == f"{PACKAGE}.algorithms.phantoms":
        return getattr(_released_phantoms(), name)
    if module == PACKAGE and name in ("algorithms", "io"):
        return importlib.import_module(f"{PACKAGE}.{name}")
    return import_public(module, name, _PUBLIC)


def spoil(name, skipped):
    """Return what stands for a top-level name whose definition touched a private one."""
    if name.startswith("test_"):
        reason = skipped.msg
        return lambda: pytest.skip(reason)
    return Private(name)


class _RewritingLoader(importlib.machinery.SourceFileLoader):
    def get_code(self, _):
        tree = ast.parse(self.get_data(self.path), self.path)
        rewrite(tree)
        if Path(self.path).name.startswith("test_"):
            assertion.rewrite_asserts(tree, self.get_data(self.path), self.path)
        return compile(tree, self.path, "exec", dont_inherit=True)


class _Finder(importlib.abc.MetaPathFinder):
    """Load the release's tests, their helpers and its benchmarks in their rewritten form."""

    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] not in ("tests", "benchmarks"):
            return None
        file = FOLDER.joinpath(*name.split(".")).with_suffix(".py")
        if not file.is_file():
            return None
        return importlib.util.spec_from_file_location(name, file, loader=_RewritingLoader(name, str(file)))


def pytest_configure():
    source = Path(importlib.util.find_spec(PACKAGE).origin)
    assert source.is_relative_to(ROOT / "src"), f"{source} is not in the working tree"


def pytest_plugin_registered(plugin):
    if hasattr(plugin, "OUTSIDE_DATA"):  # the first release looked for it beside its own folder alone
        plugin.OUTSIDE_DATA = Path(os.environ["NAPARI_RECONSTRUCT_DATA"])


def pytest_collection_modifyitems(items):
    excused = RELEASES[os.environ["RELEASE_UNDER_TEST"]]
    for item in items:
        reason = excused.get(item.name) or excused.get(item.name.partition("[")[0])
        if reason:
            item.add_marker(pytest.mark.xfail(reason=reason, strict=False))


@pytest.fixture
def monkeypatch(monkeypatch):
    """Skip a test that reaches into the package to change it."""
    patch = monkeypatch.setattr

    def setattr_outside(target, *arguments, **options):
        if isinstance(target, Private) or (isinstance(target, str) and target.startswith(PACKAGE)):
            pytest.skip("changes a private name")
        patch(target, *arguments, **options)

    monkeypatch.setattr = setattr_outside
    return monkeypatch


_PUBLIC = _public_names()
sys.meta_path.insert(0, _Finder())

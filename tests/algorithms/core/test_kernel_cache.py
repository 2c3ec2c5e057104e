"""Whatever happens to numba's cache, kernels give their results."""

import errno
import importlib.util
import os
import shutil
import sys

import numba
import pytest


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def start(cache, tmp_path, monkeypatch):
    """Import a kernel afresh, as a new process does."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    path = tmp_path / "scaling.py"

    def import_kernel(factor=3):
        source = "from napari_reconstruct.algorithms.core import compiled\n"
        source += f"@compiled\ndef scale(x):\n    return {factor} * x\n"
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        spec = importlib.util.spec_from_file_location("scaling", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "scaling", module)
        spec.loader.exec_module(module)
        return module.scale

    return import_kernel


def fill_disk(patch, ending):
    replace = os.replace

    def refuse(source, target):
        if str(target).endswith(ending):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    patch.setattr(os, "replace", refuse)


def assert_is_kept(start):
    kernel = start()
    assert kernel(2) == 6
    assert (kernel.stats.cache_hits.total(), kernel.stats.cache_misses.total()) == (1, 0)


@pytest.mark.parametrize("ending", [".nbi", ".nbc"])
def test_a_full_disk_keeps_nothing_until_there_is_room(ending, start, cache, monkeypatch):
    with monkeypatch.context() as patch:
        fill_disk(patch, ending)
        assert start()(2) == 6
    assert not list(cache.rglob("*.nbc"))
    assert start()(2) == 6
    assert_is_kept(start)


def test_a_full_disk_does_not_bring_back_an_older_kernel(start, monkeypatch):
    assert start(factor=100)(2) == 200
    fill_disk(monkeypatch, ".nbc")
    assert start()(2) == 6
    assert start()(2) == 6


@pytest.mark.parametrize("is_blocked", [False, True], ids=["gone", "blocked"])
def test_the_folder_may_go_after_the_import(is_blocked, start, cache):
    kernel = start()
    shutil.rmtree(cache)
    if is_blocked:
        cache.touch()  # which stops even root, whom permissions would not
    assert kernel(2) == 6


@pytest.mark.parametrize("ending", [".nbi", ".nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:100] + bytes(len(content) // 4) + content[100 + len(content) // 4 :],
    ],
    ids=["empty", "truncated", "zeroed"],
)
def test_a_damaged_file_is_replaced(ending, damage, start, cache):
    assert start()(2) == 6
    (path,) = cache.rglob(f"*{ending}")
    path.write_bytes(damage(path.read_bytes()))
    kernel = start()
    assert kernel(2) == 6
    assert kernel.stats.cache_misses.total() == 1
    assert_is_kept(start)

"""BART's pairs of .hdr and .cfl files."""

import math
from pathlib import Path

import numpy as np

from ...algorithms.core import require_memory
from .._files import check_claim, reading

_DIMENSIONS = 16
CFL_ENDINGS = (".cfl", ".hdr")


def read_cfl(path: Path) -> np.ndarray:
    """Return the array with all 16 of BART's axes. `path` is either file of the pair."""
    sizes, data = cfl_sizes(path), path.with_suffix(".cfl")
    with reading(data, "a BART array"):
        check_claim(data, tuple(n for n in sizes if n != 1), np.complex64)
        require_memory(16 * math.prod(sizes), f"Reading {data.name}", "split it with bart slice")
        return np.fromfile(data, "<c8", math.prod(sizes)).reshape(sizes, order="F")


def cfl_sizes(path: Path) -> tuple[int, ...]:
    header = path.with_suffix(".hdr")
    with reading(header, "a BART header"):
        text = header.read_text(
            encoding="utf-8-sig", errors="replace"
        )  # it quotes file names, in any encoding
        lines = [line.strip() for line in text.splitlines() if line.strip()]
        sizes = tuple(int(word) for word in lines[lines.index("# Dimensions") + 1].split())
        if min(sizes) < 1 or math.prod(sizes[_DIMENSIONS:]) > 1:
            raise ValueError("impossible sizes")
        return (*sizes, *(1,) * _DIMENSIONS)[:_DIMENSIONS]

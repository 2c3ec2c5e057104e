"""The pages of current figures. They are also where the figures are kept, so that one table can be run again."""

import os
import platform
import re
import textwrap
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from .harness import BENCHMARKS, ROOT, Table
from .summary import headlines, select_for_readme

DOCS = ROOT / "docs"


class Page(NamedTuple):
    file: str
    title: str
    areas: dict[str, str]


PAGES = (
    Page("benchmarks/ct.md", "CT", {"ct": "Slices", "cone": "Cone beams", "scans": "Raw scans"}),
    Page("benchmarks/mri.md", "MRI", {"mri": "Any trajectory", "scanners": "As scanners deliver it"}),
    Page(
        "benchmarks/priors.md",
        "Priors",
        {"priors": "CT and MRI of textured objects", "solve": "Any operator"},
    ),
    Page(
        "benchmarks/images.md",
        "Images and points",
        {
            "denoising": "Denoising",
            "inpainting": "Inpainting",
            "splines": "Smoothing and resampling",
            "scattered": "Scattered points",
        },
    ),
    Page(
        "benchmarks/trust.md",
        "Trust and scale",
        {
            "trust": "Warnings and uncertainty",
            "ranking": "Ranking without ground truth",
            "stacks": "Stacks and the command line",
            "release": "Beside the last release",
        },
    ),
    Page(
        "papers.md",
        "The papers' tables",
        {
            "papers_ct": "De Marchi, Iske and Sironi",
            "papers_mri": "Li",
            "papers_images": "Uhlir and Skala",
            "designs": "Wahba",
        },
    ),
)
AREAS = [area for page in PAGES for area in page.areas]
PACKAGES = (
    "numpy scipy numba finufft scikit-image astra-toolbox sigpy algotom opencv-contrib-python-headless "
    "bm3d bm4d svmbir itk-rtk verde SimpleITK"
)
_METHOD = """\
## Method

- The peer is the strongest that installs without a GPU, with the same input in the same run. It gets the settings
  that its table names at their best in hindsight, by the truth. We choose everything from the data.
  ASTRA and RTK run on their CPU paths; with a GPU they are far faster.
- Our constants were tuned on the objects of every table that is marked as a development set, so expect less on yours.
  Nothing was tuned on a test set.
- Times are medians of three runs or more on an idle machine, with kernels compiled. Tables of one long run say so.
- Each speed ratio is taken twice: with both programs pinned to one core and told to use one thread, and with both on
  all cores. "Cores in use" is then the processor time over the wall time, the peer's and ours. Targets of speed refer
  to all cores. The summary has the least ratio of each kind of task.
- Objects are measured images and textures as well as phantoms. Their data are exact, or simulated on a finer grid.

Hardware: {hardware}. Python {python}, {versions}.

```sh
pip install ".[all,benchmarks]"
python -m benchmarks            # everything, in some hours
python -m benchmarks ct.speed   # one table, by the name in its brackets
```

Both rewrite these pages and the README's table. They need Linux, Debian's `bart`, a display, and the
[public files](architecture.md#outside-data).
"""


def cell(value):
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        return "yes" if value else "**no**"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "" if value is None else value


def value_of(text):
    """Return what `cell` writes as this text."""
    if text in (plain := {"yes": True, "**no**": False, "": None}):
        return plain[text]
    for kind in (int, float):
        try:
            if cell(number := kind(text.replace(",", ""))) == text:
                return number
        except ValueError:
            continue
    return text


def markdown(columns, rows):
    return "\n".join(
        "| " + " | ".join(map(cell, row)) + " |" for row in (columns, ["---"] * len(columns), *rows)
    )


def section(entry, table, pictures="images"):
    parts = [
        f"### {entry.title}",
        _wrapped(f"*{'Test' if entry.is_test_set else 'Development'} set.* {entry.method} (`{entry.name}`)"),
        markdown(table.columns, table.rows),
        _wrapped(table.remark),
        table.picture and f"![{entry.title}]({pictures}/{table.picture})",
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def tables_in(text):
    tables = {}
    for part in re.split(r"(?m)^#+ .*\n", text):
        if found := re.search(r"\(`(\w+\.\w+)`\)\n\n((?:\|.*\n)+)([^!]*)(?:!\[.*/(.*)\))?", part):
            columns, _, *rows = (
                [text.strip() for text in line[1:-1].split("|")] for line in found[2].splitlines()
            )
            rows = [list(map(value_of, row)) for row in rows]
            tables[found[1]] = Table(columns, rows, found[4], " ".join(found[3].split()))
    return tables


def read_pages():
    return tables_in("".join((DOCS / page.file).read_text() for page in PAGES if (DOCS / page.file).exists()))


def write_pages(tables):
    short = []
    for page in PAGES:
        up = "../" * page.file.count("/")
        parts = [
            f"# {page.title}\n",
            f"[benchmarks.md]({up}benchmarks.md) has the summary, the method and the hardware.\n",
        ]
        for area, title in page.areas.items():
            entries = [entry for entry in BENCHMARKS if entry.area == area and entry.name in tables]
            parts += [
                f"## {title}\n",
                *(section(entry, tables[entry.name], f"{up}images") for entry in entries),
            ]
            short += [
                f"- [{entry.title}]({page.file}#{_anchor(entry.title)})"
                for entry in entries
                if any(cell(value) == cell(False) for row in tables[entry.name].rows for value in row)
            ]
        (DOCS / page.file).parent.mkdir(exist_ok=True)
        (DOCS / page.file).write_text("\n".join(parts))
    _write_summary(read_pages(), short)


def _write_summary(tables, short):
    figures = markdown(["Task", "Peer", "Result", "Times as fast: one core; two"], headlines(tables))
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES.split())
    parts = [
        "# Benchmarks\n",
        f"{figures}\n",
        "The tables behind these: " + ", ".join(f"[{page.title}]({page.file})" for page in PAGES) + ".\n",
        "## Targets that do not hold\n\n" + "\n".join(short) + "\n" if short else "All targets hold.\n",
        _METHOD.format(hardware=_hardware(), python=platform.python_version(), versions=versions),
    ]
    (DOCS / "benchmarks.md").write_text("\n".join(parts))
    selected = markdown(["Task", "Compared with", "Image quality", "Speed"], select_for_readme(tables))
    readme = ROOT / "README.md"
    readme.write_text(
        re.sub(r"(?m)^\| Task \|.*\n(?:\|.*\n)+", lambda _: f"{selected}\n", readme.read_text())
    )


def _wrapped(text):
    return textwrap.fill(text, 130, break_long_words=False, break_on_hyphens=False)


def _anchor(title):
    return re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")


def _hardware():
    info = Path("/proc/cpuinfo")
    models = [n for n in info.read_text().splitlines() if "model name" in n] if info.exists() else []
    processor = models[0].partition(":")[2].strip() if models else platform.processor()
    memory = psutil.virtual_memory().total / 2**30
    processor += " with AVX-512" * (info.exists() and "avx512f" in info.read_text())
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}"

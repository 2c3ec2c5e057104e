"""Rewrite docs/options.md from the algorithms' signatures."""

from pathlib import Path

from napari_reconstruct import algorithms
from napari_reconstruct.algorithms.core._operation import bounds_of, meaning_of
from napari_reconstruct.algorithms.core._options import keywords_of
from napari_reconstruct.jobs import OPERATIONS

INTRODUCTION = """# Options

An option has one name: a keyword in [Python](python.md), a flag with dashes on the
[command line](command-line.md), and a field in its widget unless another is named. `None` or `auto` means
that it is chosen from the data. Angles are radians in Python and degrees elsewhere.
`python scripts/options_page.py` writes this page.
"""
KINDS = {bool: "yes or no", int: "integer", float: "number"}


def values_of(keyword):
    if keyword.choices:
        return ", ".join(f"`{choice}`" for choice in keyword.choices)
    return f"{KINDS[keyword.kind]}{'s' * keyword.takes_many} {bounds_of(keyword)}".strip()


def row(keyword):
    option = keyword.option
    field = f" Field: {option.label}." if option.label else ""
    default = option.unset if keyword.default is None else keyword.format(keyword.default)
    return f"| `{keyword.name}` | {values_of(keyword)} | {default} | {meaning_of(keyword)}{field} |"


def page():
    parts = [INTRODUCTION]
    for operation in OPERATIONS.values():
        for name in filter(None, (operation.name, operation.prepared_by)):
            rows = map(row, keywords_of(getattr(algorithms, name)).values())
            header = ["| Option | Values | Default | Meaning |", "|---|---|---|---|"]
            parts += [f"## `{name}`\n\nCommand: `{operation.command}`.\n", "\n".join([*header, *rows]) + "\n"]
    rows = map(row, keywords_of(algorithms.solve).values())
    return "\n".join([*parts, "## `solve`\n\nIn Python only.\n", "\n".join([*header, *rows]) + "\n"])


if __name__ == "__main__":
    (Path(__file__).parents[1] / "docs" / "options.md").write_text(page())

"""A sampling design as a table."""

import re
from pathlib import Path

import numpy as np

from ...algorithms.core import InputError
from ...algorithms.designs import BlendingDesign, design_size
from .._files import check_format
from ._table import read_table, write_table

DESIGN_FORMAT = 1


def write_design(
    path: Path, design: BlendingDesign, positions: dict[str, np.ndarray], overwrite: bool
) -> None:
    """Save a design's points, with where each lies in the scanner's terms, and an empty column for its value."""
    write_table(
        path,
        ["u", "v", *positions, "value"],
        zip(
            *design.points.T.tolist(),
            *(column.tolist() for column in positions.values()),
            [""] * len(design.points),
            strict=True,
        ),
        title=f"napari-reconstruct design format {DESIGN_FORMAT} with n {design.n} and level {design.level}",
        overwrite=overwrite,
    )


def read_design(path: Path) -> tuple[BlendingDesign, np.ndarray]:
    """Return a saved design and its values. The rows may have been sorted, and the title lost."""
    from scipy.spatial import cKDTree

    table = read_table(path)
    if stated := re.search(r"design format (\d+)", table.preamble):
        check_format(path.name, int(stated[1]), DESIGN_FORMAT)
    columns = [column for name in ("u", "v", "value") if (column := table.find(name))]
    if len(columns) < 3:
        raise InputError(
            f"{path.name} has {table.describe_header()}; choose a saved design, with columns u, v and value."
        )
    *unit_square, values = (table.numbers(column) for column in columns)
    points = np.nan_to_num(np.stack(unit_square, axis=1), nan=-1)
    count = len(values)
    for level in range(12):
        for n in range(2, int(count ** (1 / (level + 2))) + 2):
            if design_size(n, level) == count:
                design = BlendingDesign(n, level)
                distance, row = cKDTree(points).query(design.points)
                # Within a fraction of the finest spacing, since a spreadsheet may have rounded u and v.
                if distance.max() < 0.3 / n ** (level + 1):
                    return design, values[row]
    raise InputError(
        f"The {count:,} rows of {path.name} are no whole design; keep every row and all digits of u and v."
    )

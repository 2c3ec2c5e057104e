"""The compare command."""

from pathlib import Path
from typing import Annotated

import typer

from .. import algorithms
from ..algorithms.core._errors import InputError
from ..algorithms.core._options import keywords_of

_DATA_RANGE = keywords_of(algorithms.compare)["data_range"]


def compare(
    files: Annotated[
        list[Path], typer.Argument(metavar="IMAGE... REFERENCE", help="The images, then the reference.")
    ],
    region: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An image that is not zero where pixels count.")
    ] = None,
    data_range: Annotated[str, typer.Option(metavar="X", help=_DATA_RANGE.option.help)] = "auto",
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Also write the table as CSV.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file that exists.")] = False,
) -> None:
    """Measure how far images are from a reference."""
    from ..io._images import read_image
    from ..io._writing import check_apart
    from ..io.tables._table import write_table
    from ..jobs._image_jobs import binary_mask

    if len(files) < 2:
        raise InputError("Comparing needs two files; give an image and then its reference.")
    if output is not None and output.suffix.lower() != ".csv":
        raise InputError(f"The table is written as CSV, not as {output.name}; end its name with .csv.")
    check_apart([*files, *([region] if region else [])], [output] if output else [])
    reference, inside = (
        read_image(files[-1]).data,
        None if region is None else binary_mask(read_image(region)),
    )
    scores = [
        algorithms.compare(
            read_image(path).data, reference, region=inside, data_range=_DATA_RANGE.parse(data_range)
        )
        for path in files[:-1]
    ]
    if output is not None:
        write_table(
            output,
            ["image", *scores[0]],
            ([path.name, *row.values()] for path, row in zip(files, scores, strict=False)),
            overwrite=overwrite,
        )
    for path, row in zip(files, scores, strict=False):
        print(f"{path.name}: " + ", ".join(f"{name} {value:.6g}" for name, value in row.items()))

"""The compare command."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import algorithms
from ..algorithms.core import InputError, Notes, keywords_of
from ..algorithms.metrics import check_coverage
from ..io import (
    UNNAMED,
    NamedImage,
    channel_axis,
    check_distinct_paths,
    names_of,
    read_image,
    read_mask,
    reorder_axes,
    write_table,
)
from ..jobs import align_to_reference, label_values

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

    if len(files) < 2:
        raise InputError("Comparing needs two files; give an image and then its reference.")
    if output is not None and output.suffix.lower() != ".csv":
        raise InputError(f"The table is written as CSV, not as {output.name}; end its name with .csv.")
    check_distinct_paths([*files, *([region] if region else [])], [output] if output else [])
    reference = read_image(files[-1])
    rows = []
    marks = (
        None
        if region is None
        else align_to_reference(reference, read_mask(region), labels=True, by_units=True)
    )
    inside = None if marks is None else _in_order_of(reference, marks).data
    for path in files[:-1]:
        image = _in_order_of(
            reference, align_to_reference(reference, read_image(path), labels=False, by_units=True)
        )
        rows.append(_measures(image, reference, inside, data_range))
        notes = Notes([*image.notes, *reference.notes, *(marks.notes if marks else ())])
        if (image.data.dtype.kind == "c") != (reference.data.dtype.kind == "c"):
            notes.note(
                "magnitude-compared",
                f"Only one of {path.name} and {files[-1].name} is complex, so its magnitude was compared.",
            )
        for note in dict.fromkeys((*notes, *check_coverage(path.name, rows[-1]))):
            print(label_values(note), file=sys.stderr)
    _report([path.name for path in files[:-1]], rows, output, overwrite)


def _measures(image: NamedImage, reference: NamedImage, region: Any, data_range: str) -> dict[str, float]:
    channels = (channel_axis(each) for each in (reference, image))
    return algorithms.compare(
        image.data,
        reference.data,
        region=region,
        data_range=_DATA_RANGE.parse(data_range),
        channel_axis=next((axis for axis in channels if axis is not None), None),
    )


def _report(names: list[str], rows: list[dict[str, float]], output: Path | None, overwrite: bool) -> None:
    named = list(zip(names, rows, strict=True))
    if output is not None:
        cells = ([name, *row.values()] for name, row in named)
        write_table(output, ["image", *rows[0]], cells, overwrite=overwrite)
    for name, row in named:
        print(f"{name}: " + ", ".join(f"{measure} {_shown(value)}" for measure, value in row.items()))


def _shown(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.6g}"


def _in_order_of(reference: NamedImage, image: NamedImage) -> NamedImage:
    """Return the image with the reference's order of axes, where both have the same names."""
    wanted = names_of(reference.axes)
    own = names_of(image.axes)
    if UNNAMED in own or sorted(wanted) != sorted(set(own)) or len(own) != len(wanted):
        return image
    return reorder_axes(image, list(map(own.index, wanted)))

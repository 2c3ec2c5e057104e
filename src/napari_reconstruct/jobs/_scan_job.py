"""Jobs for regular CT scans: their base class, and the job that reconstructs each detector row as a 2D slice."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algorithms import ct
from ..algorithms.core import (
    Index,
    InputError,
    Progress,
    Result,
    fill_defaults,
    make_warning,
    require_memory,
    subprogress,
    to_json_types,
)
from ..io import Axis, NamedImage, Recipe, Scan, chunk_shape, make_valid_axis
from ._job import Job
from ._slabs import SLAB_BYTES, SlabReader

if TYPE_CHECKING:
    from ..algorithms.ct import CorrectedScan, Lines


def make_corrected_scan(scan: Scan, recipe: Recipe, mask: Any) -> "CorrectedScan":
    """Return the scan with the recipe's preparation options. No projection is read yet."""
    if scan.angles is None:
        raise InputError("The scan has no angles; give them in degrees as START:STOP, such as 0:180.")
    projection_shape = tuple(scan.projections.shape[1:])
    fields = []
    for name, frames in (("flat", scan.flat), ("dark", scan.dark)):
        if frames is not None and frames.shape[-len(projection_shape) :] != projection_shape:
            raise InputError(
                f"The {name} field has shape {frames.shape} but a projection {projection_shape}; "
                "give frames of one size."
            )
        fields.append(None if frames is None else frames.reshape(-1, *projection_shape).mean(axis=0))
    options = ct.Preparation(**fill_defaults(ct.prepare_scan, recipe.preparation))
    if options.separate_fans is None and "source_to_axis" in scan.preparation:
        # The geometry comes from a scanner's file, so the rows belong to one area detector.
        options = replace(options, separate_fans=False)
    return ct.CorrectedScan.unexamined(
        ct.RawScan.of(scan.projections, scan.angles, fields[0], fields[1], mask, options.binning), options
    )


def center_on_axis(data: Any, recipe: Recipe, unit: str, stack: Axis) -> NamedImage:
    """Return the output with the rotation axis at the origin, so that images of any size overlay."""
    size = recipe.parameters["pixel_size"]
    plane = [
        make_valid_axis(name, size, unit, -size * (n - 1) / 2)
        for name, n in zip("yx", data.shape[-2:], strict=True)
    ]
    return NamedImage(data, (stack, *plane)[-data.ndim :], recipe=recipe)


@dataclass(frozen=True, eq=False)
class ScanJob(Job):
    """A job on a sinogram or on projections.

    `chosen_row` is an unbinned detector row whose slice alone is wanted; `chosen_rows` is a range of such rows.
    """

    scan: Scan
    mask: Any
    corrected: "CorrectedScan"
    chosen_row: int | None = None
    chosen_rows: range | None = None

    def resolve_options(self, progress: Progress | None = None) -> tuple[Any, Result]:
        """The resolved job is of another class if the preparation finds separate fan beams in place of a cone."""
        job = self.resolve_preparation(subprogress(progress, 0, 0.1))
        if (rows := self.chosen_rows) is not None:
            first, last = (job.slice_at(row // job.corrected.raw.row_binning) for row in (rows[0], rows[-1]))
            recipe = replace(job.recipe, parameters=job.recipe.parameters | {"slices": (first, last + 1)})
            job = replace(job, recipe=recipe, chosen_rows=None)
        return job.resolve_reconstruction(subprogress(progress, 0.1, 1))

    @abstractmethod
    def slice_at(self, row: int) -> int:
        """Return the slice that a binned row shows."""

    @abstractmethod
    def inputs(self, index: Index) -> tuple[np.ndarray, "Lines"]:
        """Return a sinogram and its lines."""

    @abstractmethod
    def resolve_reconstruction(self, progress: Progress) -> tuple[Job, Result]:
        """Do the rest of `resolve_options`, once the preparation is resolved."""

    def resolve_preparation(self, progress: Progress | None = None) -> "ScanJob":
        corrected, notes = ct.estimate_corrections(self.corrected, subprogress(progress))
        return replace(
            self,
            recipe=replace(self.recipe, preparation=to_json_types(asdict(corrected.options))),
            scan=replace(self.scan, notes=(*self.scan.notes, *notes)),
            corrected=corrected,
        )

    def resume_with(self, recipe: Recipe) -> Job:
        if recipe.format == 1 and self.scan._is_mirrored:
            raise InputError(
                "The unfinished run ignored the detector's flip; delete its folder, and run again."
            )
        recipe = replace(recipe, format=Recipe.format)
        corrected = make_corrected_scan(self.scan, recipe, self.mask)
        return (type(self) if corrected.is_cone else RowsJob)(recipe, self.scan, self.mask, corrected)


@dataclass(frozen=True, eq=False)
class RowsJob(ScanJob):
    """One slice for each detector row. Once prepared, all have the same lines, and so reuse one projector plan."""

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return () if self.corrected.raw.is_sinogram else (len(self._rows),)

    def middle(self) -> Index:
        rows = self._rows
        if self.chosen_row is not None:
            position = min(
                max(self.chosen_row // self.corrected.raw.row_binning - rows.start, 0), len(rows) - 1
            )
        else:
            position = ct.choose_reference_row(
                self.corrected.strengths()[rows.start : rows.stop], len(rows) // 2
            )
        return (position,) * len(self.stack_shape)

    def inputs(self, index: Index) -> tuple[np.ndarray, "Lines"]:
        row = self._rows[index[0] if index else 0]
        sinogram = self._sinograms[(row,)]
        if not self.corrected.reach:  # otherwise the rows were corrected as they were read
            sinogram = self.corrected.sinogram(sinogram, row)
        return sinogram, self._lines

    def slice_at(self, row: int) -> int:
        return min(row, self.corrected.shape[1] - 1)

    def prefetch(self, indices: list[Index]) -> None:
        if not self.corrected.reach:
            return
        for (position,) in indices:
            self._sinograms[(self._rows[position],)]  # fills the reader's cache

    def resolve_reconstruction(self, progress: Progress) -> tuple[Job, Result]:
        job, result = Job.resolve_options(self, progress)
        vars(job).update(_sinograms=self._sinograms, _lines=self._lines)  # with what they have cached
        return job, replace(result, notes=self.scan.notes + result.notes)

    def solve(self, index: Index, progress: Progress | None = None) -> Result:
        values, lines = self.inputs(index)
        options = self.recipe.parameters
        if index != self.middle() and np.count_nonzero(~np.isnan(values)) < 3:
            blank = np.full(options["shape"], np.nan, values.dtype)
            maps = {"uncertainty": blank} if options["uncertainty"] else {}
            return Result(
                blank,
                maps=maps,
                notes=(
                    make_warning(
                        "empty-slices", "The detector row is masked or invalid, so its slice is NaN."
                    ),
                ),
            )
        slice_options = {
            name: value for name, value in options.items() if name != "slices" or not self.stack_shape
        }
        shape = slice_options.get("shape")
        if isinstance(shape, list | tuple):  # it may be that of a cone beam's volume
            slice_options["shape"] = shape[-2:]
        result = ct.reconstruct_ct(values, lines, **slice_options, progress=progress)
        return replace(
            result, parameters=result.parameters | {"slices": to_json_types(options.get("slices"))}
        )

    def output(self, data: Any) -> NamedImage:
        options = self.corrected.options
        binning = self.corrected.raw.row_binning
        step = options.pitch * (options.source_to_axis or 1) / (options.source_to_detector or 1)
        first = step * (binning * self._rows.start + (binning - 1) / 2)
        return center_on_axis(
            data, self.recipe, self.scan.unit, make_valid_axis("z", step * binning, self.scan.unit, first)
        )

    @cached_property
    def _rows(self) -> range:
        count = self.corrected.shape[1]
        slices = self.recipe.parameters.get("slices")
        return range(count) if slices is None else ct.resolve_slice_range(slices, count)

    @cached_property
    def _lines(self) -> "Lines":
        return self.corrected.lines_about(self.corrected.axis.center)

    @cached_property
    def _sinograms(self) -> SlabReader:
        """The reader of sinograms. It reads several rows at once, since each takes many small reads.

        If a row's corrections draw on its neighbours (`reach`), it returns corrected rows. Otherwise it returns raw
        ones, which are corrected one by one, in parallel.
        """
        scan = self.corrected
        row_bytes = 4 * self.corrected.shape[0] * self.corrected.shape[2]
        require_memory(
            10.0 * min(scan.reach, scan.shape[1]) * row_bytes, "Correcting some rows", "use `binning`"
        )
        rows = _RowReader(
            scan.rows if scan.reach else scan.raw.rows,
            scan.shape,
            scan.dtype,
            chunk_shape(scan.raw.given.values),
        )
        if not scan.reach:
            return SlabReader(rows, (1,), 32)
        return SlabReader(rows, (1,), max(64, 4 * scan.reach), max(2 * SLAB_BYTES, scan.reach * row_bytes))


@dataclass(frozen=True, eq=False)
class _RowReader:
    """Wraps a function that reads detector rows as the array that `SlabReader` takes."""

    read: Callable[[int, int], np.ndarray]
    shape: tuple[int, ...]
    dtype: Any
    chunks: tuple[int, ...]

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        rows = key[1]
        return (
            self.read(rows.start, rows.stop) if isinstance(rows, slice) else self.read(rows, rows + 1)[:, 0]
        )

"""Raw MRI readouts and their encoding header, in a form that is common to ISMRMRD and Siemens twix."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np


class Role(IntEnum):
    """What a readout was acquired for."""

    IMAGE = 0
    IMAGE_AND_CALIBRATION = 1
    CALIBRATION = 2
    NOISE = 3
    PHASE_CORRECTION = 4
    OTHER = 5


HEAD = np.dtype(
    [
        ("number", np.int64),  # by which the format finds the readout's values
        ("role", np.uint8),
        ("is_reversed", bool),
        ("coils", np.int64),
        ("count", np.int64),
        ("discard", np.int64, 2),  # at the start and the end, as stored
        ("centre", np.int64),  # the sample at k = 0
        ("step", np.int64, 2),  # line and partition
        ("frame", np.int64, 5),  # set, contrast, phase, repetition and slice
        ("place", np.float64, (4, 3)),  # as `KSpace.in_patient`
    ]
)


@dataclass(frozen=True, eq=False)
class Readouts:
    """Readout headers of the type `HEAD`, and functions that load a readout's data by its number.

    `values` returns (coils, count), and `positions` (count, columns) if the file has a trajectory.
    """

    heads: np.ndarray
    values: Callable[[int], np.ndarray]
    positions: Callable[[int], np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.heads)

    def where(self, chosen: np.ndarray) -> "Readouts":
        return replace(self, heads=self.heads[chosen])

    def with_role(self, *roles: Role) -> "Readouts":
        return self.where(np.isin(self.heads["role"], roles))

    def kept(self, i: int) -> slice:
        """Return the samples of a readout that are not to be discarded."""
        before, after = self.heads["discard"][i]
        return slice(before, self.heads["count"][i] - after)

    def samples(self, i: int) -> np.ndarray:
        return self.values(self.heads["number"][i])[:, self.kept(i)]

    def line(self, i: int) -> np.ndarray:
        """Return a readout's samples in the order of rising k."""
        return self.samples(i)[:, :: -1 if self.heads["is_reversed"][i] else 1]

    def spans(self) -> tuple[np.ndarray, np.ndarray]:
        """Return where each `line` starts and stops, in steps from k = 0."""
        heads = self.heads
        before, after = np.where(heads["is_reversed"][:, None], heads["discard"][:, ::-1], heads["discard"]).T
        return before - heads["centre"], heads["count"] - after - heads["centre"]


@dataclass(frozen=True, eq=False)
class Space:
    """A matrix size along readout, phase and partition, and its field of view in mm if that is stated."""

    matrix: np.ndarray
    field: np.ndarray | None


@dataclass(frozen=True, eq=False)
class EncodingHeader:
    """What a header says of its scan.

    Attributes
    ----------
    kind : str
        The trajectory, by ISMRMRD's names.
    encoded, output : Space, optional
        What the gradients encode, and the image that is wanted.
    centre : tuple
        The line and the partition at k = 0, or None for each that is not stated.
    has_separate_reference : bool
        Whether the calibration lines are said to be a scan of their own.
    is_mirrored : bool
        Whether the inverse Fourier transform gives axes that run against the stated directions.
    """

    kind: str
    encoded: Space | None
    output: Space | None
    centre: tuple[int | None, int | None] = (None, None)
    has_separate_reference: bool = False
    is_mirrored: bool = False
    slices_at_once: int = 1


def compute_oversampling(encoded: Space, output: Space) -> np.ndarray:
    """Return the oversampling of each axis: the encoded field of view over the reconstructed one.

    If either is not stated, the two pixel sizes are taken to be equal.
    """
    if encoded.field is None or output.field is None:
        return encoded.matrix / output.matrix
    return encoded.field / output.field

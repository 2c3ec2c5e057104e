"""Finding k-space among named arrays, by shape and content as well as by name."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...algorithms.core import InputError, Notes, make_note
from .._arrays import CFL_ENDINGS, HDF5_ENDINGS
from .._files import FEWEST_NUMBERS, ambiguous, file_ending, file_stem
from .._measurements import KSpace, Picks
from ._kspace_companions import attach_maps_and_noise, find_coil_counts, is_noise
from ._kspace_grid import infer_cartesian_kspace, make_no_trajectory_error
from ._kspace_pairing import (
    PairedSamples,
    as_positions,
    find_pairings,
    is_peak_at_center,
    is_readout_first,
    pair_samples,
)
from ._kspace_sources import (
    ArrayFile,
    Order,
    as_complex,
    find_grid_axes,
    find_named_file,
    find_peaks,
    has_pairs,
    is_grid,
    is_peaked,
    source_of,
)

_NAMES = {
    "samples": r"d|y|.*data|raw.*|k?samples?|ksp(ace)?|signal",
    "trajectory": r"k|.*traj.*|k?coords?|k?loc\w*|kxy|kpos",
    "weights": r"w|wi|wt|.*dcf.*|weights?|dens\w*",
}
_SMOOTH_PATH = 0.1  # the usual second difference over the standard deviation, which is 1.65 for white noise
_BOUNDED = 2.5  # standard deviations; an evenly filled disc ends at 2, and normal noise goes further


def kspace_in(source: ArrayFile, picks: Picks) -> KSpace:
    """Return the k-space among the source's arrays."""
    return _KSpaceSearch(source, picks).kspace()


def suggests_kspace(arrays: Mapping[str, np.ndarray]) -> bool:
    """Tell whether there are complex numbers, or an array that is named as a trajectory."""
    return any(
        array.size >= FEWEST_NUMBERS
        and (array.dtype.kind == "c" or is_named("trajectory", name) or name.lower().endswith("kx"))
        for name, array in arrays.items()
    ) or has_grid(arrays)


def has_grid(arrays: Mapping[str, np.ndarray]) -> bool:
    return any(
        is_grid(as_complex(np.asarray(a))) for a in arrays.values() if a.dtype.kind == "c" or has_pairs(a)
    )


def is_named(role: str, name: str) -> bool:
    return bool(re.fullmatch(_NAMES[role], re.split(r"[./]", name)[-1].lower()))


class _KSpaceSearch:
    """The roles of one file's arrays. They go by the user's word, then by content, and only then by name."""

    def __init__(self, source: ArrayFile, picks: Picks) -> None:
        self._picks = picks
        self._trajectory_file = find_named_file(picks.trajectory, source)
        theirs = {}
        if beside := self._trajectory_file:
            theirs = {
                f"{file_stem(beside)}.{name}": array for name, array in source_of(beside).arrays.items()
            }
            theirs |= _stack_coordinates(theirs)
        self._source = source._replace(arrays=source.arrays | _stack_coordinates(source.arrays) | theirs)
        self._theirs = set(theirs)
        self._picked = {
            role: self._source.named(text)
            for role in ("samples", "trajectory", "weights", "sensitivities", "noise")
            if (text := getattr(picks, role))
            and text != "none"
            and (role in ("samples", "weights") or not find_named_file(text, source))
        }
        aside = {self._picked.get("sensitivities"), self._picked.get("noise")}
        self._arrays = {
            name: array.squeeze()
            for name, array in self._source.arrays.items()
            if name not in aside and (name in self._picked.values() or not is_noise(name, array))
        }

    def kspace(self) -> KSpace:
        grids = [
            name
            for name, array in self._arrays.items()
            if self._may_be("samples", name) and array.dtype.kind == "c" and find_grid_axes(find_peaks(array))
        ]
        partners = self._partners(grids) if self._picks.trajectory != "none" else {}
        if partners or self._picks.trajectory not in (None, "", "none"):
            kspace, used = self._along_trajectory(partners)
        else:
            kspace, used = self._on_grid(grids)
        return attach_maps_and_noise(kspace, self._source, self._picks, used | self._theirs)

    def _may_be(self, role: str, name: str) -> bool:
        if role in self._picked:
            return name == self._picked[role]
        if name in self._picked.values():
            return False
        return role == "weights" or (name in self._theirs) == (
            role == "trajectory" and bool(self._trajectory_file)
        )

    def _best(self, role: str, fitting: list[str], *likely: list[str]) -> str:
        for names in (*likely, [name for name in fitting if is_named(role, name)]):
            fitting = [name for name in fitting if name in names] or fitting
        source = self._source
        if len(fitting) > 1:
            raise ambiguous(source.path.name, ", ".join(fitting), role)
        if not fitting:
            raise InputError(
                f"{source.path.name} has {source.listed()}, but nothing that fits as {role}; "
                "check that it is k-space."
            )
        return fitting[0]

    def _order(self, positions: np.ndarray) -> Order:
        """HDF5 is written from any language, so there the readout tells the order."""
        if file_ending(self._source.path) not in HDF5_ENDINGS or positions.ndim < 3:
            return self._source.order
        return "F" if is_readout_first(positions) else "C"

    def _partners(self, grids: list[str]) -> dict[str, dict[str, bool]]:
        """Return each possible trajectory with the arrays that fit it, and whether they peak at its centre."""
        found: dict[str, dict[str, bool]] = {}
        for trajectory, stored in self._arrays.items():
            positions = as_positions(stored) if self._may_be("trajectory", trajectory) else None
            if positions is None:
                continue
            order = self._order(positions)
            is_meant = bool(self._picks.trajectory) or (is_named("trajectory", trajectory) and not grids)
            for name, array in self._arrays.items():
                if name in (trajectory, *trajectory.split("+")) or not self._may_be("samples", name):
                    continue
                if ways := find_pairings(array.shape, positions, order):
                    is_centred = is_peaked(array) and is_peak_at_center(array, positions, ways[0], order)
                    # Coil maps and images have the shape of a trajectory too.
                    if is_meant or (
                        not is_peaked(stored) and (is_centred or not (grids or is_peaked(array)))
                    ):
                        found.setdefault(trajectory, {})[name] = is_centred
                elif self._picks.layout and is_meant:
                    found.setdefault(trajectory, {}).setdefault(name, False)
        return found

    def _on_grid(self, grids: list[str]) -> tuple[KSpace, set[str]]:
        source, layout = self._source, self._picks.layout
        complexes = [n for n, a in self._arrays.items() if a.dtype.kind == "c" and self._may_be("samples", n)]
        if complexes and not grids and not layout:
            name = max(complexes, key=lambda name: (is_peaked(self._arrays[name]), self._arrays[name].size))
            raise make_no_trajectory_error(self._label(name), source.arrays[name].shape)
        if not complexes:
            raise InputError(
                f"{source.path.name} has {source.listed()}, but no complex samples; check that it is k-space."
            )
        name = self._best(
            "samples", complexes, grids, [name for name in grids if is_grid(self._arrays[name])]
        )
        counts = find_coil_counts(source, len(find_grid_axes(find_peaks(self._arrays[name]))) or 2, {name})
        kspace = infer_cartesian_kspace(self._label(name), source.arrays[name], source.order, layout, counts)
        notes = (
            make_note("array-chosen", f"Took {self._label(name)} as Cartesian k-space."),
            *kspace.notes,
        )
        return replace(kspace, notes=notes), {name}

    def _label(self, name: str) -> str:
        return self._source.path.name if name == "array" else name

    def _along_trajectory(self, partners: dict[str, dict[str, bool]]) -> tuple[KSpace, set[str]]:
        paths = [name for name, array in self._arrays.items() if _is_trajectory_like(array)]
        centred = [name for name, fitting in partners.items() if any(fitting.values())]
        trajectory = self._best("trajectory", list(partners), paths, centred)
        fitting = partners[trajectory]
        complexes = [name for name in fitting if self._arrays[name].dtype.kind == "c" and name not in paths]
        samples = self._best("samples", list(fitting), complexes, [name for name in fitting if fitting[name]])
        positions = as_positions(self._arrays[trajectory])
        assert positions is not None
        order, used = self._order(positions), {samples, trajectory, *trajectory.split("+")}
        counts = find_coil_counts(self._source, positions.shape[-1], used)
        found = pair_samples(
            self._label(samples), self._source.arrays[samples], positions, order, self._picks.layout, counts
        )
        k = found.like_trajectory(positions, order)
        notes = Notes(
            [
                make_note(
                    "array-chosen", f"Took {samples} as the samples and {trajectory} as the trajectory."
                ),
                *found.notes,
            ]
        )
        weights = None
        if self._picks.weights != "none" and (named := self._weights(found, positions, order, used)):
            used.add(named[0])
            weights = named[1]
            notes.note("weights-chosen", f"Took {named[0]} as density weights.")
        is_barts = file_ending(self._trajectory_file or self._source.path) in CFL_ENDINGS
        is_challenge = (samples, trajectory) == ("rawdata", "trajectory") and self._is_challenge(k)
        options = {"units": "1/fov"} if is_barts or is_challenge else {}
        kspace = KSpace(
            found.samples, k, weights, frame_axes=found.frame_axes, options=options, notes=tuple(notes)
        )
        return kspace, used

    def _is_challenge(self, k: np.ndarray) -> bool:
        """Tell the layout of the ISMRM's CG-SENSE challenge, which is BART's in HDF5."""
        samples, trajectory = (self._source.arrays[name].shape for name in ("rawdata", "trajectory"))
        is_barts = samples[0] == 1 and trajectory == (3, *samples[1:3])
        return is_barts and file_ending(self._source.path) in HDF5_ENDINGS and np.nanmax(np.abs(k)) > 4

    def _weights(
        self, found: PairedSamples, positions: np.ndarray, order: Order, used: set[str]
    ) -> tuple[str, np.ndarray] | None:
        k, real = found.like_trajectory(positions, order), {}
        for name, array in self._arrays.items():
            if name in used or array.dtype.kind != "f" or not self._may_be("weights", name):
                continue
            if array.shape == positions.shape[:-1]:
                real[name] = found.like_trajectory(array[..., None], order)[..., 0]
            elif array.size == k.shape[-2]:
                one = positions[
                    tuple(
                        0 if i in found.pairing.tied.values() else slice(None) for i in range(positions.ndim)
                    )
                ]
                for way in find_pairings(array.shape, one, order)[:1]:
                    real[name] = np.broadcast_to(array.transpose(way.along).ravel(), k.shape[:-1]).copy()
        likely = [
            name
            for name, a in real.items()
            if a.min() >= 0 < a.max()
            and (is_named("weights", name) or _is_density_compensation(a.ravel(), k))
        ]
        if not (likely or self._picks.weights):
            return None
        name = self._best("weights", list(real), likely)
        return name, real[name]


def _is_density_compensation(weights: np.ndarray, k: np.ndarray) -> bool:
    steps = np.diff(weights[:8])
    is_clock = steps[0] > 0 and np.allclose(steps, steps[0], atol=0)  # the samples' times grow too
    return weights[np.argmin(np.linalg.norm(k, axis=-1))] < 0.5 * np.median(weights) and not is_clock


def _stack_coordinates(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return kx, ky and perhaps kz as one array."""
    for name, array in arrays.items():
        if re.search(r"k_?x$", name, re.IGNORECASE):
            letters = "XYZ" if name[-1] == "X" else "xyz"
            names = [
                name[:-1] + letter
                for letter in letters
                if np.squeeze(arrays.get(name[:-1] + letter, 0)).shape == array.squeeze().shape
            ]
            if len(names) > 1:
                return {"+".join(names): np.stack([arrays[part].squeeze() for part in names], axis=-1)}
    return {}


def _is_trajectory_like(array: np.ndarray) -> bool:
    """Tell whether it holds positions that move smoothly along some axis, or spread as evenly as no noise does."""
    positions = as_positions(array)
    if positions is None or is_peaked(positions):
        return False
    spread = np.nanstd(positions)
    bends = [
        np.nanmedian(np.abs(np.diff(positions, 2, axis=axis)))
        for axis in range(positions.ndim - 1)
        if positions.shape[axis] > 2
    ]
    return bool(
        spread > 0
        and (
            min(bends, default=np.inf) < _SMOOTH_PATH * spread
            or np.nanmax(np.abs(positions)) < _BOUNDED * spread
        )
    )

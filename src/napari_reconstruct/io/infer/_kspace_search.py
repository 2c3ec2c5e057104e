"""Finding the samples, the trajectory and the density weights among a file's arrays.

The user's choice comes first, then shape and content. Names only break a tie, since every laboratory has its own.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...algorithms.core import InputError, Notes, make_note
from .._arrays import CFL_ENDINGS, HDF5_ENDINGS
from .._files import MIN_MEASUREMENT_SIZE, file_ending, file_stem, make_ambiguity_error
from .._measurements import KSpace, Picks
from ._constants import MAX_CENTRAL_WEIGHT, MAX_TRAJECTORY_CURVATURE, MAX_TRAJECTORY_EXTENT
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
    load_array_file,
)

_NAMES = {
    "samples": r"d|y|.*data|raw.*|k?samples?|ksp(ace)?|signal",
    "trajectory": r"k|.*traj.*|k?coords?|k?loc\w*|kxy|kpos",
    "weights": r"w|wi|wt|.*dcf.*|weights?|dens\w*",
}


def find_kspace(source: ArrayFile, picks: Picks) -> KSpace:
    """Return the k-space among the source's arrays."""
    return _KSpaceSearch(source, picks).run()


def suggests_kspace(arrays: Mapping[str, np.ndarray]) -> bool:
    """Tell whether there are complex numbers, or an array that is named as a trajectory."""
    return any(
        array.size >= MIN_MEASUREMENT_SIZE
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
    """The assignment of roles to one file's arrays, and to those of a separate trajectory file."""

    def __init__(self, source: ArrayFile, picks: Picks) -> None:
        self._picks = picks
        self._trajectory_file = find_named_file(picks.trajectory, source)
        external = {}
        if file := self._trajectory_file:
            external = {
                f"{file_stem(file)}.{name}": array for name, array in load_array_file(file).arrays.items()
            }
            external |= _stack_coordinates(external)
        self._source = source._replace(arrays=source.arrays | _stack_coordinates(source.arrays) | external)
        self._external = set(external)
        self._picked: dict[str, str] = {}  # the arrays that the user names, by their roles
        for role in ("samples", "trajectory", "weights", "sensitivities", "noise"):
            text = getattr(picks, role)
            if (
                text
                and text != "none"
                and (role in ("samples", "weights") or not find_named_file(text, source))
            ):
                self._picked[role] = self._source.resolve_name(text)
        companions = {self._picked.get("sensitivities"), self._picked.get("noise")}
        self._arrays = {
            name: array.squeeze()
            for name, array in self._source.arrays.items()
            if name not in companions and (name in self._picked.values() or not is_noise(name, array))
        }

    def run(self) -> KSpace:
        grids = [
            name
            for name, array in self._arrays.items()
            if self._can_be("samples", name) and array.dtype.kind == "c" and find_grid_axes(find_peaks(array))
        ]
        partners = self._match_trajectories(grids) if self._picks.trajectory != "none" else {}
        if partners or self._picks.trajectory not in (None, "", "none"):
            kspace, used = self._read_non_cartesian(partners)
        else:
            kspace, used = self._read_cartesian(grids)
        return attach_maps_and_noise(kspace, self._source, self._picks, used | self._external)

    def _can_be(self, role: str, name: str) -> bool:
        if role in self._picked:
            return name == self._picked[role]
        if name in self._picked.values():
            return False
        if role == "weights":
            return True
        # A file that is named as the trajectory supplies it, and never the samples.
        must_be_external = role == "trajectory" and bool(self._trajectory_file)
        return (name in self._external) == must_be_external

    def _choose(self, role: str, fitting: list[str], *likely: list[str]) -> str:
        """Narrow `fitting` to one array by each list of `likely` ones, and last by name; refuse a tie."""
        for names in (*likely, [name for name in fitting if is_named(role, name)]):
            fitting = [name for name in fitting if name in names] or fitting
        source = self._source
        if len(fitting) > 1:
            raise make_ambiguity_error(source.path.name, ", ".join(fitting), role)
        if not fitting:
            raise InputError(
                f"{source.path.name} has {source.describe()}, but nothing that fits as {role}; "
                "check that it is k-space."
            )
        return fitting[0]

    def _infer_order(self, positions: np.ndarray) -> Order:
        """HDF5 is written from any language, so there the readout tells the order."""
        if file_ending(self._source.path) not in HDF5_ENDINGS or positions.ndim < 3:
            return self._source.order
        return "F" if is_readout_first(positions) else "C"

    def _match_trajectories(self, grids: list[str]) -> dict[str, dict[str, bool]]:
        """Return each possible trajectory with the arrays that fit it, and whether they peak at its center."""
        found: dict[str, dict[str, bool]] = {}
        for trajectory, stored in self._arrays.items():
            positions = as_positions(stored) if self._can_be("trajectory", trajectory) else None
            if positions is None:
                continue
            order = self._infer_order(positions)
            is_meant = bool(self._picks.trajectory) or (is_named("trajectory", trajectory) and not grids)
            for name, array in self._arrays.items():
                if name in (trajectory, *trajectory.split("+")) or not self._can_be("samples", name):
                    continue
                if pairings := find_pairings(array.shape, positions, order):
                    is_centered = is_peaked(array) and is_peak_at_center(array, positions, pairings[0], order)
                    # Coil maps and images have the shape of a trajectory too.
                    if is_meant or (
                        not is_peaked(stored) and (is_centered or not (grids or is_peaked(array)))
                    ):
                        found.setdefault(trajectory, {})[name] = is_centered
                elif self._picks.layout and is_meant:
                    found.setdefault(trajectory, {}).setdefault(name, False)
        return found

    def _read_cartesian(self, grids: list[str]) -> tuple[KSpace, set[str]]:
        """Return Cartesian k-space, preferably from the peaked arrays `grids`, and the names of the arrays used."""
        source = self._source
        layout = self._picks.layout
        complexes = [n for n, a in self._arrays.items() if a.dtype.kind == "c" and self._can_be("samples", n)]
        if complexes and not grids and not layout:
            name = max(complexes, key=lambda name: (is_peaked(self._arrays[name]), self._arrays[name].size))
            raise make_no_trajectory_error(self._get_label(name), source.arrays[name].shape)
        if not complexes:
            raise InputError(
                f"{source.path.name} has {source.describe()}, but no complex samples; check that it is k-space."
            )
        name = self._choose(
            "samples", complexes, grids, [name for name in grids if is_grid(self._arrays[name])]
        )
        counts = find_coil_counts(source, len(find_grid_axes(find_peaks(self._arrays[name]))) or 2, {name})
        kspace = infer_cartesian_kspace(
            self._get_label(name), source.arrays[name], source.order, layout, counts
        )
        notes = (
            make_note("array-chosen", f"Took {self._get_label(name)} as Cartesian k-space."),
            *kspace.notes,
        )
        return replace(kspace, notes=notes), {name}

    def _get_label(self, name: str) -> str:
        return self._source.path.name if name == "array" else name

    def _read_non_cartesian(self, partners: dict[str, dict[str, bool]]) -> tuple[KSpace, set[str]]:
        """Return k-space from the best of the matched trajectories and samples, and the names of the arrays used.

        BART's trajectories and those of the CG-SENSE challenge are in 1/FOV. Other units are left to the
        reconstruction.
        """
        smooth = [name for name, array in self._arrays.items() if _is_trajectory_like(array)]
        centered = [name for name, fitting in partners.items() if any(fitting.values())]
        trajectory = self._choose("trajectory", list(partners), smooth, centered)
        fitting = partners[trajectory]
        complexes = [name for name in fitting if self._arrays[name].dtype.kind == "c" and name not in smooth]
        samples = self._choose(
            "samples", list(fitting), complexes, [name for name in fitting if fitting[name]]
        )
        positions = as_positions(self._arrays[trajectory])
        assert positions is not None
        order = self._infer_order(positions)
        used = {samples, trajectory, *trajectory.split("+")}
        counts = find_coil_counts(self._source, positions.shape[-1], used)
        found = pair_samples(
            self._get_label(samples),
            self._source.arrays[samples],
            positions,
            order,
            self._picks.layout,
            counts,
        )
        k = found.arrange_like_trajectory(positions, order)
        notes = Notes(
            [
                make_note(
                    "array-chosen", f"Took {samples} as the samples and {trajectory} as the trajectory."
                ),
                *found.notes,
            ]
        )
        weights = None
        if self._picks.weights != "none" and (named := self._find_weights(found, positions, order, used)):
            used.add(named[0])
            weights = named[1]
            notes.note("weights-chosen", f"Took {named[0]} as density weights.")
        is_bart = file_ending(self._trajectory_file or self._source.path) in CFL_ENDINGS
        is_challenge = (samples, trajectory) == ("rawdata", "trajectory") and self._is_challenge(k)
        options = {"units": "1/fov"} if is_bart or is_challenge else {}
        kspace = KSpace(
            found.samples, k, weights, frame_axes=found.frame_axes, options=options, notes=tuple(notes)
        )
        return kspace, used

    def _is_challenge(self, k: np.ndarray) -> bool:
        """Tell the layout of the ISMRM's CG-SENSE challenge, which is BART's in HDF5."""
        samples, trajectory = (self._source.arrays[name].shape for name in ("rawdata", "trajectory"))
        is_bart = samples[0] == 1 and trajectory == (3, *samples[1:3])
        return is_bart and file_ending(self._source.path) in HDF5_ENDINGS and np.nanmax(np.abs(k)) > 4

    def _find_weights(
        self, found: PairedSamples, positions: np.ndarray, order: Order, used: set[str]
    ) -> tuple[str, np.ndarray] | None:
        """Return the name and the values of the density weights, or None.

        They are real, not negative, as many as the positions, and either named as weights or small at k = 0.
        """
        k = found.arrange_like_trajectory(positions, order)
        real = {}
        for name, array in self._arrays.items():
            if name in used or array.dtype.kind != "f" or not self._can_be("weights", name):
                continue
            if array.shape == positions.shape[:-1]:
                real[name] = found.arrange_like_trajectory(array[..., None], order)[..., 0]
            elif array.size == k.shape[-2]:
                frame_axes = found.pairing.trajectory_frames.values()
                first_frame = positions[
                    tuple(0 if i in frame_axes else slice(None) for i in range(positions.ndim))
                ]
                for pairing in find_pairings(array.shape, first_frame, order)[:1]:
                    real[name] = np.broadcast_to(
                        array.transpose(pairing.sample_axes).ravel(), k.shape[:-1]
                    ).copy()
        likely = [
            name
            for name, a in real.items()
            if a.min() >= 0 < a.max()
            and (is_named("weights", name) or _is_density_compensation(a.ravel(), k))
        ]
        if not (likely or self._picks.weights):
            return None
        name = self._choose("weights", list(real), likely)
        return name, real[name]


def _is_density_compensation(weights: np.ndarray, k: np.ndarray) -> bool:
    """Tell whether the weights are small at k = 0, where a trajectory is densest."""
    steps = np.diff(weights[:8])
    is_clock = steps[0] > 0 and np.allclose(steps, steps[0], atol=0)  # the samples' times grow too
    return (
        weights[np.argmin(np.linalg.norm(k, axis=-1))] < MAX_CENTRAL_WEIGHT * np.median(weights)
        and not is_clock
    )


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
    curvatures = [
        np.nanmedian(np.abs(np.diff(positions, 2, axis=axis)))
        for axis in range(positions.ndim - 1)
        if positions.shape[axis] > 2
    ]
    is_smooth = min(curvatures, default=np.inf) < MAX_TRAJECTORY_CURVATURE * spread
    return bool(spread > 0 and (is_smooth or np.nanmax(np.abs(positions)) < MAX_TRAJECTORY_EXTENT * spread))

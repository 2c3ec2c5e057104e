import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from napari_reconstruct.algorithms.core import (
    Partition,
    Result,
    announce_stage,
    assemble,
    execute,
    place_in_stack,
    watch_stages,
)


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 4), st.integers(0, 3)), min_size=1, max_size=3))
def test_parts_with_any_halo_assemble_into_the_whole(axes):
    partition = Partition(*zip(*axes, strict=True))
    whole, seen = np.arange(math.prod(partition.shape)).reshape(partition.shape), []

    def negate(index, progress):
        progress(0.5)
        tile = partition.tile(index)
        return Result(-whole[tile.outer][tile.within])

    results = execute(partition, negate, seen.append)
    arrays = assemble(results, lambda _: np.ones_like(whole), lambda index, _: partition.tile(index).inner)
    np.testing.assert_array_equal(arrays[""], -whole)
    assert seen == sorted(seen) and seen[-1] == 1


def test_finished_and_skipped_parts_are_not_solved_and_the_others_are_named():
    solved, stages = [], []

    def solve(index, _):
        announce_stage("What only the first item says")
        solved.append((index, tuple(place_in_stack())))
        return Result(np.array(index))

    finished, left = {(2,): Result(np.array([-1]))}, [(1,), (2,), (3,)]
    with watch_stages(lambda name, _: stages.append(name)):
        results = list(
            execute(Partition.of_stack([4], "frame"), solve, lambda _: None, finished=finished, indices=left)
        )
    assert [result.image.item() for _, result in results] == [1, -1, 3]
    assert solved == [((1,), (4, False)), ((3,), (4, False))]
    assert stages == ["Frame 2 of 4", "Frame 3 of 4", "Frame 4 of 4"]


def test_raising_from_the_progress_ends_the_work():
    solved = []

    def cancel(fraction):
        if fraction >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(execute(Partition.of_stack([4], "slice"), lambda index, _: solved.append(index), cancel))
    assert solved == [(0,), (1,)]

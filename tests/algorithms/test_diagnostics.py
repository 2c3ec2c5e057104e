import copy
import pickle

import numpy as np
import pytest

from napari_reconstruct.algorithms import Lines, Result, reconstruct_ct
from napari_reconstruct.algorithms.core import Remedy, has_code, make_note, make_warning
from napari_reconstruct.algorithms.inverse._consistency import StackChecks
from napari_reconstruct.algorithms.phantoms import PHANTOMS
from napari_reconstruct.jobs import label_values

WARNING = make_warning("poor-fit-explained", "A sentence.", Remedy("Use tv", {"method": "tv"}))


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda note: pickle.loads(pickle.dumps(note))])
def test_a_diagnostic_is_its_sentence_and_reaches_a_worker_whole(copied):
    assert copied(WARNING) == "A sentence."
    assert vars(copied(WARNING)) == vars(WARNING)


def test_a_code_includes_its_variants_and_no_other_word():
    codes = ("poor-fit-explained", "poor-fit", "poor-fi", "fit")
    assert [has_code([WARNING], code) for code in codes] == [True, True, False, False]


def test_a_warnings_line_ends_with_its_code():
    assert label_values(WARNING) == "Warning: A sentence. [poor-fit-explained]"
    assert label_values(make_note("tiled", "A note.")) == "A note."


def test_a_stack_counts_warnings_by_code_whatever_their_words():
    def result(*warnings):
        return Result(np.zeros(1), notes=tuple(make_warning(*warning) for warning in warnings))

    stack = StackChecks("slice", (0,), result(("poor-fit", "First.")))
    stack.add((1,), result(("deep-holes", "These words."), ("poor-fit-prediction", "Second.")))
    stack.add((2,), result(("deep-holes", "Other words."), ("empty-slices", "These words.")))
    assert [(note.code, note) for note in stack.notes(None)] == [
        ("deep-holes", "In slice 1 and 1 more: These words."),
        ("empty-slices", "In slice 2: These words."),
    ]


def test_a_stack_with_two_poor_slices_says_poor_fit_once():
    angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    lines = Lines.parallel(angles, 64)
    sinogram = PHANTOMS["crescent"].line_integrals(lines.offset / 24, lines.angle)
    stack = np.stack([np.roll(sinogram, shift, axis=1) for shift in (7, 2, 2)])
    result = reconstruct_ct(stack, lines, method="fbp")
    assert [warning.code for warning in result.warnings] == ["poor-fit-explained"]
    assert " ".join(result.notes).count("Poor fit") == 1
    assert any(note.code == "worst-fit" and "3 poor" in note for note in result.notes)

"""Other names for options whose first names mislead."""

import numpy as np
import pytest

from napari_reconstruct.algorithms import InputError, prepare_scan, reconstruct_mri, smooth
from napari_reconstruct.io import read_image
from tests.helpers import command, dft, photograph

TRAJECTORY = np.random.default_rng(0).uniform(-0.5, 0.5, (600, 2))


def test_an_alias_gives_the_same_image_and_the_record_keeps_the_first_name():
    samples = dft(photograph(16) / 255, TRAJECTORY)
    first = reconstruct_mri(samples, TRAJECTORY, shape=16, method="gridding", overscan=2)
    second = reconstruct_mri(samples, TRAJECTORY, shape=16, method="gridding", readout_oversampling=2)
    np.testing.assert_array_equal(first.image, second.image)
    assert second.parameters == first.parameters


def test_both_names_at_once_are_refused():
    with pytest.raises(InputError, match="same option"):
        prepare_scan(np.ones((9, 9)), np.arange(9) / 3, layers=True, keep_concentric=False)


@pytest.mark.parametrize(
    ("word", "choice"), [("bias-corrected", "corrected"), ("background-removed", "difference")]
)
def test_a_synonym_of_a_choice_serves_in_python_and_in_the_command(here, word, choice):
    image = 20.0 + photograph(48)
    expected = smooth(image, give=choice, n_basis=4)
    assert smooth(image, give=word, n_basis=4).parameters == expected.parameters
    np.save("image.npy", image)
    assert command(f"smooth image.npy --give {word} --n-basis 4 -o out.npy") == 0
    np.testing.assert_array_equal(read_image("out.npy").data, expected.image)


def test_an_alias_is_a_flag_too(here):
    np.savez("scan.npz", samples=dft(photograph(16) / 255, TRAJECTORY), trajectory=TRAJECTORY)
    assert command("mri scan.npz --shape 16 --method gridding --readout-oversampling 2 -o out.tif") == 0
    assert read_image("out.tif").recipe.parameters["overscan"] == 2

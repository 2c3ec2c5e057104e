import numpy as np
import pytest

from napari_reconstruct.algorithms.core import is_warning
from napari_reconstruct.io.infer._table_columns import read_angles

VIEWS = np.arange(180)


@pytest.mark.parametrize(
    ("angles", "unit", "warns"),
    [
        (VIEWS * np.pi / 180, "radians", False),
        (93 * np.pi + VIEWS * np.pi / 180, "radians", False),
        (292.2 + VIEWS * 0.0123, "radians", True),
        (VIEWS * np.pi * 0.6180339887, "radians", False),
        (VIEWS * np.pi / 18, "radians", True),
        (VIEWS * 1.0, "degrees", False),
        (VIEWS * 0.7 - 60, "degrees", False),
        (7200 + VIEWS * 2.0, "degrees", False),
        (VIEWS * 20.0, "degrees", False),
        (VIEWS * 111.246118, "degrees", False),
        (85 + VIEWS * 0.05, "degrees", True),
        (np.arange(-6.0, 7), "degrees", True),
    ],
)
def test_the_unit_follows_from_span_and_steps(angles, unit, warns, tmp_path):
    np.savetxt(tmp_path / "angles.txt", angles, "%.6f")
    read, (note,) = read_angles(tmp_path / "angles.txt")
    np.testing.assert_allclose(read, angles if unit == "radians" else np.radians(angles), atol=1e-6)
    assert f"read as {unit}" in note
    assert is_warning(note) == warns


def test_a_tilt_file_is_in_degrees_however_small_they_are(tmp_path):
    (tmp_path / "a.tlt").write_text(" -2.50\n  0.00\n  2.50\n")
    angles, notes = read_angles(tmp_path / "a.tlt")
    np.testing.assert_allclose(np.degrees(angles), [-2.5, 0, 2.5])
    assert not notes

import csv

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st

from napari_reconstruct.algorithms import BlendingDesign, InputError
from napari_reconstruct.io import read_points
from napari_reconstruct.io._open import open_measurements
from napari_reconstruct.io.infer._table_columns import extract_points, read_angles
from napari_reconstruct.io.tables._design import read_design, write_design
from napari_reconstruct.io.tables._table import read_table, write_table

CLEAN = "offset,angle (deg),value\n-0.5,30,1.25\n0.25,90,-2\n1200.5,135.5,3e-2\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("deg", "°").encode("cp1252"),
    "decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1200", "1.200").encode(),
    "declared separator": ("sep=;\r\n" + EUROPEAN.replace("\n", "\r\n")).encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "title": ("Scan 7 of 2024,,\n\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n").encode(),
    "capitals": CLEAN.upper().encode(),
    "row of units": CLEAN.replace(" (deg),value\n", ",value\nmm,deg,\n").encode(),
    "row numbers": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())).encode(),
    "typographic minus": CLEAN.replace("-0", "\u22120").encode(),
    "total row": (CLEAN + "Total,255.5,-0.72\n").encode(),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_files_rays(form, saved):
    rays = open_measurements(saved(FORMS[form]))
    np.testing.assert_allclose(
        [rays.lines.offset, np.degrees(rays.lines.angle), rays.values],
        [[-0.5, 0.25, 1200.5], [30, 90, 135.5], [1.25, -2, 0.03]],
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("offset\tangle\tvalue\n1\t2\t1,250\n", "decimals or thousands"),
        (CLEAN + "0,1,high\n", "Line 5 .*'high'"),
        (CLEAN.replace("-0.5", "#DIV/0!"), "Line 2 .*#DIV"),
        (CLEAN + "0,1", "Line 5 .*2 cells"),
        (CLEAN + "0,1,2,5\n", "Line 5 .*4 cells"),
        ("1,2,3\n4,5,6\n", "name its columns"),
        ("offset,angle,a,b\n1,2,3,4\n", "name the column"),
        ("offset,angle,value,value\n1,2,3,4\n", "2 columns named"),
        ("offset,angle,value\n", "no rows of numbers"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(text, words, saved):
    with pytest.raises(InputError, match=words):
        open_measurements(saved(text))


def test_an_unstated_angle_unit_is_noted_and_can_be_overridden(saved):
    path = saved("offset,angle,value\n0,1.5,1\n1,3,2\n")
    assert "read as radians" in open_measurements(path).notes[0]
    assert open_measurements(path, angle_unit="degrees").lines.angle[1] == np.radians(3)


def test_end_points_and_a_file_of_signals(saved, tmp_path):
    np.save(tmp_path / "signals.npy", [[2.0, 4.0, 6.0], [1.0, 2.0, 3.0]])
    rays = open_measurements(
        saved("x0,y0,x1,y1,etendue\n3,0,3,1,2\n0,5,-1,5,1\n"), values_file=tmp_path / "signals.npy", value="2"
    )
    np.testing.assert_allclose([rays.lines.offset, rays.values], [[3, 5], [3, 3]])


def test_points_come_in_the_order_of_image_axes_with_empty_cells_as_nan(saved):
    found = open_measurements(saved("id,X (mm),Y (mm),Rain,site\n1,1,2,3,a\n2,4,5,,b\n3,,6,7,c\n"))
    np.testing.assert_array_equal(found.points, [[2, 1], [5, 4]])
    np.testing.assert_equal(found.features, {"rain": [3, np.nan]})


@pytest.mark.parametrize(
    "text",
    [
        "0\n22.5\n45\n",
        "Angle\n0\n22,5\n45\n",
        "0,22.5,45",
        "angle,note\n0,a\n22.5,b\n45,c",
        "1;0\n2;22,5\n3;45\n",
        "n,theta [deg]\n1,0\n2,22.5\n3,45",
    ],
)
def test_files_of_angles(text, saved):
    np.testing.assert_allclose(np.degrees(read_angles(saved(text))[0]), [0, 22.5, 45])


@given(values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=9))
def test_numbers_survive_writing_and_reading(values, tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "numbers.csv"
    write_table(path, ["a", "b"], [[0.5, value] for value in values])
    table = read_table(path)
    assert table.numbers(table.find("b")).tolist() == values


def test_names_stay_text(tmp_path):
    write_table(tmp_path / "t.csv", ["Layer", "x"], [["=1+1", -2.0], [" @a", 1], ['a,"b"\n', 1]])
    with (tmp_path / "t.csv").open(newline="") as file:
        assert list(csv.reader(file))[1:] == [["'=1+1", "-2.0"], ["' @a", "1"], ['a,"b"\n', "1"]]


def test_a_design_comes_back_with_its_values_from_sorted_rows(tmp_path, saved):
    design = BlendingDesign(3, 2)
    write_design(tmp_path / "design.csv", design, {}, overwrite=False)
    title, header, *rows = (tmp_path / "design.csv").read_text().splitlines()
    filled = [f"{row}{i}" for i, row in enumerate(rows)][::-1]
    found, values = read_design(saved("\n".join([title, header, *filled])))
    assert (found.n, found.level, values.tolist()) == (3, 2, list(range(189)))
    with pytest.raises(InputError, match="no whole design"):
        read_design(saved("\n".join([header, *filled[1:]])))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_title_a_margin_and_other_sheets(tmp_path):
    rows = [[None, "Survey of 2024"], [], [None, "X (mm)", "Y (mm)", "Depth"]]
    rows += [[None, 1.25, 2, 0.123456789], [None, 3, "4", None], [None, 5e-7, 6, -7]]
    found = read_points(workbook(tmp_path / "a.xlsx", about=[["Made by us"], [1, 2], [3, 4]], data=rows))
    assert (found.points.tolist(), found.unit) == ([[2, 1.25], [4, 3], [6, 5e-7]], "mm")
    np.testing.assert_array_equal(found.features["depth"], [0.123456789, np.nan, -7])
    assert "'data' was read, and not 'about'" in found.notes[0]


def test_formulas_without_results_are_not_read_as_blanks(tmp_path):
    with pytest.raises(InputError, match="formulas"):
        read_points(workbook(tmp_path / "a.xlsx", data=[["x", "y", "value"], [1, 2, 3], [3, 4, "=A3+B3"]]))


def test_coordinates_in_two_units_come_in_that_of_x(tmp_path):
    (tmp_path / "a.csv").write_text("x (mm),y (um),height (nm)\n1,500,7\n2,250,8\n")
    found = read_points(tmp_path / "a.csv")
    assert (found.points.tolist(), found.features["height"].tolist()) == ([[0.5, 1], [0.25, 2]], [7, 8])


def test_the_index_of_a_filtered_data_frame_is_no_value(tmp_path):
    (tmp_path / "a.csv").write_text(",x,y,elevation\n115,0,0,833\n117,1,0,490\n116,0,1,20\n")
    assert list(extract_points(read_table(tmp_path / "a.csv")).features) == ["elevation"]

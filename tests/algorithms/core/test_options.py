from typing import Annotated, Literal

import numpy as np
import pytest
from hypothesis import given, strategies as st

from napari_reconstruct.algorithms import InputError, Result
from napari_reconstruct.algorithms.core._operation import operation
from napari_reconstruct.algorithms.core._options import Option, keywords_of


@operation
def example(
    image,
    *,
    method: Annotated[Literal["auto", "a"], Option("")] = "auto",
    size: Annotated[int | tuple[int, ...] | None, Option("", minimum=1)] = None,
    weight: Annotated[float | None, Option("", above=0)] = None,
    tilt: Annotated[float, Option("", angle=True)] = 0.0,
    progress=None,
):
    return Result(image, {"method": "a"}, {"residual": np.float32(0.5)})


def test_the_result_records_every_option_in_plain_types():
    result = example(np.zeros(1), size=np.array([2, 3]), weight="auto")
    assert result.parameters == {"method": "a", "size": [2, 3], "weight": None, "tilt": 0.0}
    assert type(result.scores["residual"]) is float
    assert result.scores["seconds"] > 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "b"}, "choose one of auto, a"),
        ({"size": 0}, "at least 1"),
        ({"size": (2, 2.5)}, "whole number"),
        ({"weight": 0}, "more than 0"),
        ({"weight": np.nan}, "finite"),
        ({"tilt": None}, "finite"),
    ],
)
def test_a_bad_option_names_itself_and_the_remedy(options, words):
    with pytest.raises(InputError, match=f"`{next(iter(options))}` is .*{words}"):
        example(np.zeros(1), **options)


@given(st.floats(1e-300, 1e300), st.lists(st.integers(1, 10**6), min_size=2, max_size=4))
def test_text_gives_the_value_back(weight, size):
    keywords = keywords_of(example)
    assert keywords["weight"].parse(keywords["weight"].format(weight)) == weight
    assert keywords["size"].parse(keywords["size"].format(size)) == tuple(size)


def test_angles_are_typed_in_degrees():
    assert keywords_of(example)["tilt"].parse("90") == np.pi / 2


def test_a_decimal_comma_is_not_read_as_a_list():
    with pytest.raises(InputError, match="point for decimals"):
        keywords_of(example)["weight"].parse("0,5")

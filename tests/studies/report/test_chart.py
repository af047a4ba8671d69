"""Charts, read back from their SVG as a reader would read them: against the ticks."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from studies.report.axes import Axis, fit
from studies.report.chart import Mark, Series, line_chart


def drawn(*arguments):
    return ElementTree.fromstring(line_chart("Title", *arguments))


def paths(figure, kind):
    """Each path's strokes, as arrays of points."""
    found = [path.get("d") for path in figure.find("svg").iter("path") if path.get("class") == kind]
    strokes = [stroke for data in found for stroke in data.split("M")[1:]]
    return [np.array(re.findall(r"-?[\d.]+", stroke), dtype=float).reshape(-1, 2) for stroke in strokes]


def tick(figure, text, anchor):
    (label,) = [t for t in figure.iter("text") if t.text == text and t.get("text-anchor") == anchor]
    return float(label.get("x")) if anchor == "middle" else float(label.get("y")) - 4


@pytest.mark.parametrize("log", [False, True])
def test_a_curve_passes_through_the_ticks_of_its_values(log):
    figure = drawn(
        Axis("x (A)", log=log), Axis("y (s)", log=log), [Series("a", [20, 100, 110], [10, 2, 1.5])]
    )
    (curve,) = paths(figure, "curve")
    expected = [[tick(figure, x, "middle"), tick(figure, y, "end")] for x, y in (("20", "10"), ("100", "2"))]
    assert curve[:2] == pytest.approx(np.array(expected), abs=0.11)
    assert curve[0, 1] < curve[1, 1]


def test_a_band_runs_from_its_low_to_its_high_values():
    figure = drawn(Axis("x"), Axis("y", 0, 10), [Series("a", [0, 1], [5, 5], low=[2, 4], high=[6, 8])])
    (band,) = paths(figure, "band")
    assert band[:, 1] == pytest.approx([tick(figure, text, "end") for text in "2486"], abs=0.11)


def test_lost_values_leave_a_gap_and_a_held_value_steps():
    figure = drawn(Axis("x"), Axis("y"), [Series("a", range(6), [1, 2, np.nan, 3, 4, np.inf], steps=True)])
    first, second = paths(figure, "curve")
    assert len(first) == len(second) == 3
    assert (first[0, 1], first[1, 0]) == (first[1, 1], first[2, 0])


def test_a_long_series_is_thinned_but_keeps_its_spike():
    values = np.full(200_000, 2.0)
    values[123_457] = 8
    figure = drawn(Axis("x"), Axis("y", 0, 10), [Series("a", np.arange(len(values)), values)])
    (curve,) = paths(figure, "curve")
    assert len(curve) < 2000
    assert curve[:, 1].min() == pytest.approx(tick(figure, "8", "end"), abs=0.11)


def test_series_differ_in_more_than_colour():
    figure = drawn(Axis("x"), Axis("y"), [Series(str(k), [0, 1], [k, k], markers=True) for k in range(12)])
    looks = {
        (key.find("svg/g")[0].get("stroke-dasharray"), key.find("svg/g")[1].get("d"))
        for key in figure.find("ul")
    }
    assert len(looks) == 12


def test_marks_close_together_take_separate_rows():
    marks = [Mark(f"event {k}", 0.3 + k / 100) for k in range(3)]
    figure = drawn(Axis("x", 0, 1), Axis("y"), [Series("a", [0, 1], [0, 1])], marks)
    assert len({text.get("y") for text in figure.iter("text") if text.text.startswith("event")}) == 3


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("values", [[], [np.nan], [0.0], [0.0, 0.0], [3.0, 3.0], [-1.0, 1e-300]], ids=str)
def test_data_with_no_range_still_gives_a_chart(values, log):
    text = line_chart(
        "Title", Axis("x", log=log), Axis("y", log=log), [Series("a", values, values, markers=True)]
    )
    assert not re.search(r"\b(nan|inf)\b", text)
    assert len(list(ElementTree.fromstring(text).iter("text"))) >= 6


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.floats(1e-6, 1e9), min_size=1, max_size=4), st.booleans(), st.sampled_from([1, -1]))
def test_any_values_fit_between_distinct_round_ticks(values, log, sign):
    values = np.array(values) * (1 if log else sign)
    scale = fit(Axis("x", log=log), values)
    assert np.all(np.abs(scale.share(values) - 0.5) <= 0.5 + 1e-6)
    assert 2 <= len(set(scale.ticks.values())) == len(scale.ticks) <= 17

"""The one-line diagram and its layout."""

import math
import re
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest

from feeders.catalogue import open_engine
from studies.report.diagram import one_line_diagram
from studies.report.layout import lay_out
from studies.report.overlay import Overlay, Shading, Spot, percent


@pytest.fixture(scope="module")
def network():
    engine = open_engine("ieee123")
    yield engine.describe()
    engine.close()


def drawing(network, around=(), **overlay):
    return ElementTree.fromstring(one_line_diagram("Feeder", network, Overlay(**overlay), around)).find("svg")


def numbers(text):
    return np.array(re.findall(r"-?[\d.]+", text), dtype=float)


def titled(picture, start):
    return [part for part in picture.iter() if part.findtext("title", "").startswith(start)]


def cross(first, second):
    def side(a, b, point):
        return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])

    return all(
        side(*one, other[0]) * side(*one, other[1]) < 0 for one, other in ((first, second), (second, first))
    )


def test_a_feeder_with_no_coordinates_gets_a_tree_with_no_crossing(network):
    layout = lay_out(replace(network, coordinates={}))
    assert layout.is_schematic
    assert len(set(layout.places.values())) == len(network.base_volts)
    strokes = [[layout.places[bus] for bus in b.buses] for b in network.branches if not b.is_open]
    assert not any(cross(*pair) for pair in combinations(strokes, 2))


def test_buses_that_nothing_joins_to_the_supply_get_places_too(network):
    branches = tuple(branch for branch in network.branches if branch.name != "l13")
    places = lay_out(replace(network, coordinates={}, branches=branches)).places
    assert len(set(places.values())) == len(network.base_volts)


@pytest.mark.parametrize("place", [None, (-4e6, 1e7), (math.nan, 0.0)], ids=["missing", "far", "nan"])
def test_a_bus_with_no_usable_coordinates_stands_beside_its_neighbour(network, place):
    coordinates = {bus: xy for bus, xy in network.coordinates.items() if bus != "114"}
    layout = lay_out(replace(network, coordinates=coordinates | ({"114": place} if place else {})))
    assert {bus: layout.places[bus] for bus in coordinates} == coordinates
    true_length = math.dist(network.coordinates["114"], network.coordinates["113"])
    assert 0 < math.dist(layout.places["114"], layout.places["113"]) < true_length


def test_a_fault_is_drawn_at_its_position_from_the_first_bus(network):
    picture = drawing(network, faults=[Spot("fault", "l55", 0.25)])
    (line,), (stamp,) = (
        titled(picture, "line.l55,"),
        [g for g in titled(picture, "fault") if g.get("transform")],
    )
    first, last = numbers(line.get("d")).reshape(2, 2)
    assert f", {' to '.join(network.lines['l55'].buses)}," in line.findtext("title")
    assert numbers(stamp.get("transform")) == pytest.approx(0.75 * first + 0.25 * last, abs=0.2)


@pytest.mark.parametrize(("ends", "strongest"), [((0, 1), "l3"), ((1, 0), "l1")])
def test_shading_shows_in_width_and_words_as_well_as_colour(network, ends, strongest):
    values = {"l1": 0.1, "l2": 0.5, "l3": 0.9, "l4": math.nan}
    picture = drawing(network, shading=Shading("Share", values, *ends, labels=1))
    shades = [path for path in picture.iter("path") if path.get("class") == "shade"]
    widths = [float(path.get("stroke-width")) for path in shades]
    assert widths == sorted(set(widths)) and len({path.get("stroke") for path in shades}) == 3
    words = f"{strongest}: {percent(values[strongest])}"
    assert shades[-1].findtext("title") == words
    assert [t.text for t in picture.iter("text") if t.get("class") == "label value"] == [f"line {words}"]


def test_a_close_up_enlarges_its_line(network):
    def length(around):
        (line,) = titled(drawing(network, around), "line.l80,")
        return math.dist(*numbers(line.get("d")).reshape(2, 2))

    assert length(["l80"]) > 1.1 * length([])


def test_no_share_is_rounded_to_certainty():
    assert [percent(share) for share in (0, 0.004, 0.5, 0.996, 1)] == [
        "0 %",
        "<1 %",
        "50 %",
        ">99 %",
        "100 %",
    ]

"""Seeded property tests of the scenario loader."""

import json
import re

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios import ScenarioError, load_scenario
from scenarios.document import read_document
from scenarios.loading import salvage
from scenarios.reference import json_schema
from scenarios.schema import Scenario

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

SCHEMA = json_schema(Scenario)
KEYS = sorted(set(re.findall(r'"(\w+)": \{', json.dumps(SCHEMA))))
WHOLE = """\
feeder: ieee34
duration: 2.0
pmus:
  buses: [800, 828]
  noise: {angle: 0.001}
  links: {828: {outages: [{at: 1}]}}
dg:
  - &unit {bus: 844, kw: 150, trip: {uv1: {voltage: 0.8, time: 1}}}
  - {<<: *unit, bus: 848}
faults:
  - line: L14
    phases: "b"
protection:
  devices: [{name: CB1, type: breaker, line: L1}]
recording:
  columns: {L1MAG: "800:V:a:mag"}
"""

names = st.from_regex(r"[0-9a-zA-Z][0-9a-zA-Z_.+-]{0,8}", fullmatch=True).filter(
    lambda n: n.lower() != "null"
)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | names | st.sampled_from(["LG", "abc", ""])
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3),
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "s.yaml"


def assert_loads_or_is_refused_in_place(path, content):
    path.write_bytes(content)
    try:
        assert isinstance(load_scenario(path), Scenario)
    except ScenarioError as error:
        assert error.mistakes
        for line in str(error).splitlines():
            number = re.fullmatch(rf"{re.escape(str(path))}:(\d+): \S.*", line)[1]
            assert 1 <= int(number) <= len(content.decode("latin-1").splitlines()) + 1


def places(data, keys=()):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key, (*keys, key)
        if isinstance(value, dict | list):
            yield from places(value, (*keys, key))


@seeded
@given(
    st.lists(names, min_size=1, max_size=5),
    st.floats(0, 1e9),
    st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}"]),
)
def test_any_plain_name_and_any_spelling_of_a_number_come_through(path, buses, ohms, form):
    faults = f"faults:\n- line: {buses[0]}\n  resistance: {form.format(ohms)}\n"
    path.write_text(f"feeder: x\npmus: {{buses: [{', '.join(buses)}]}}\n{faults}")
    scenario = load_scenario(path)
    assert scenario.pmus.buses == tuple(bus.lower() for bus in buses)
    assert (scenario.faults[0].line, scenario.faults[0].resistance) == (buses[0].lower(), ohms)


@seeded
@given(
    st.booleans(), st.integers(2, 8), st.sampled_from([None, '"', "'"]), st.integers(20, 200), st.booleans()
)
def test_the_style_of_a_file_does_not_change_its_meaning(path, flow, indent, quotes, width, ordered):
    path.write_text(WHOLE)
    expected = load_scenario(path).model_dump()
    style = {"default_flow_style": flow, "indent": indent, "default_style": quotes, "width": width}
    path.write_text(yaml.safe_dump(yaml.safe_load(WHOLE), sort_keys=ordered, **style))
    assert load_scenario(path).model_dump() == expected


@seeded
@given(st.data())
def test_any_values_in_any_places_load_or_are_refused(path, data):
    scenario = yaml.safe_load(WHOLE)
    for parent, key, _ in data.draw(
        st.lists(st.sampled_from(list(places(scenario))), min_size=1, max_size=4)
    ):
        is_new = isinstance(parent, dict) and data.draw(st.booleans())
        parent[data.draw(st.sampled_from(KEYS)) if is_new else key] = data.draw(values)
    assert_loads_or_is_refused_in_place(path, yaml.safe_dump(scenario, sort_keys=False).encode())


slips = st.binary(max_size=3) | st.text(":-[]{},&*!|>'\"#%@?\t\n ", max_size=3).map(str.encode)


@seeded
@given(st.lists(st.tuples(st.integers(0, len(WHOLE)), st.integers(0, 12), slips), min_size=1, max_size=3))
def test_any_slip_of_the_keyboard_loads_or_is_refused(path, edits):
    content = WHOLE.encode()
    for start, length, typed in edits:
        content = content[:start] + typed + content[start + length :]
    assert_loads_or_is_refused_in_place(path, content)


WRONG_FAULTS = ["{position: 0.5}", "[l1]", "{line: [l1], at: x}", "{line: l1, type: LL, phases: a}"]


@seeded
@given(st.lists(st.none() | st.sampled_from(WRONG_FAULTS), max_size=8))
def test_each_wrong_item_is_reported_at_its_line_and_the_rest_keep_their_places(path, items):
    lines = [f"- {item or f'{{line: l{k}}}'}\n" for k, item in enumerate(items)]
    path.write_text("feeder: x\npmus: {buses: [1]}\nfaults:\n" + "".join(lines))
    data, origin, _ = read_document(path)
    scenario, mistakes, kept = salvage(Scenario, data, origin)
    right = [k for k, item in enumerate(items) if not item]
    assert {origin.line_of(mistake) - 4 for mistake in mistakes} == set(range(len(items))) - set(right)
    assert [fault.line for fault in scenario.faults] == [f"l{k}" for k in right]
    assert kept.get(("faults",), right) == right

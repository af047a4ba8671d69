import pytest

from scenarios import ScenarioError


def places(case):
    return {site.name: (site.type, site.line, site.bus) for site in case.utility.devices}


def test_by_default_a_breaker_heads_each_feeder_and_a_recloser_stands_at_each_other_pmu(load):
    assert places(load(pmus={"buses": ["sub", "b", "c", "y"]})) == {
        "cb1": ("breaker", "ab", "sub"),
        "cb2": ("breaker", "sx", "sub"),
        "rb": ("recloser", "bc", "b"),
        "rc": ("recloser", "cd", "c"),
        "ry": ("recloser", "xy", "y"),
    }


def test_a_pmu_behind_the_substations_switch_is_the_heads(load):
    assert list(places(load(feeder="ieee123", pmus={"buses": [149, 60]}))) == ["cb1", "r60"]


def test_listed_devices_replace_the_default_ones_but_amendments_do_not(load):
    assert list(places(load([{"name": "Mine", "line": "B-C"}]))) == ["mine"]
    assert list(places(load([{"name": "CB2", "stuck": True}]))) == ["cb1", "cb2"]
    assert places(load([])) == {}


def test_the_coordinated_set_is_amended_by_name_and_replaced_by_place(load):
    devices = [{"name": "r850", "ground": {"pickup": 70}}, {"name": "mine", "type": "recloser", "line": "l8"}]
    case = load(devices, protection={"coordinated": True}, feeder="ieee34", pmus={"buses": [800]})
    settings = case.utility.device_settings
    assert "f818" not in settings and {"mine", "f810", "cb1"} <= set(settings)
    assert settings["r850"].ground.slow.pickup == 70 and not settings["r850"].automatic


def test_a_device_on_a_line_that_the_file_opens_is_a_tie(load):
    (site,) = load([{"name": "t", "type": "switch", "line": "tie"}]).utility.devices
    assert (site.normally_open, site.bus) == (True, "y")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"devices": [{"name": "x", "line": "bcc"}]}, "no line 'bcc'; the nearest is 'bc'"),
        ({"devices": [{"name": "x", "line": "bc", "bus": "d"}]}, "joins b and c, not d"),
        ({"devices": [{"name": "cb11", "stuck": True}]}, "no device 'cb11' to amend; the nearest is 'cb1'"),
        ({"devices": [{"name": "x", "line": "ab"}, {"name": "X", "line": "bc"}]}, "two devices are named x"),
        ({"devices": [{"name": "x", "line": "ab"}, {"name": "y", "line": "ab"}]}, "x already stands"),
        ({"devices": [{"name": "x", "line": "ab", "type": "fuse", "pickup": 5}]}, "a fuse has no pickup"),
        ({"devices": [{"name": "x", "line": "ab", "rating": 5}]}, "a breaker has no rating"),
        (
            {"devices": [{"name": "x", "line": "ab", "curve": "ieee-very-invers"}]},
            "nearest is 'ieee-very-inverse'",
        ),
        ({"devices": [{"name": "x", "line": "ab", "curve": [12, 34]}]}, "points such as"),
        ({"devices": [{"name": "x", "line": "ab", "curve": [[2, 0]]}]}, "above zero"),
        ({"devices": [{"name": "x", "line": "ab", "curve": [[2, 1], [2, 3]]}]}, "same multiple"),
        ({"protection": {"coordinated": True}}, "only ieee123 and ieee34 ship"),
        ({"scheme": "overcurent"}, "nearest is 'overcurrent'"),
    ],
)
def test_a_mistake_is_named(load, keys, message):
    with pytest.raises(ScenarioError, match=message):
        load(**keys)

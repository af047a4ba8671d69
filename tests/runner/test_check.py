"""`check` and `place`."""

import json

import pytest
import yaml
from click.testing import CliRunner

from runner import commands


@pytest.fixture
def faultgraph(tmp_path):
    def invoke(command, *flags, feeder="ieee34", buses=(800, 828, 832, 840, 848)):
        path = tmp_path / "scenario.yaml"
        path.write_text(yaml.safe_dump({"feeder": feeder, "pmus": {"buses": list(buses)}}))
        return CliRunner().invoke(commands, [command, str(path), *flags], catch_exceptions=False)

    return invoke


def test_check_shows_channels_zones_look_alikes_and_settings(faultgraph):
    result = faultgraph("check")
    rows = [" ".join(row.split()) for row in result.stdout.splitlines()]
    assert result.exit_code == 0
    assert "828 828:V:abc 828:line.l13:abc 828:line.l14:abc" in rows
    assert "828-832 5 l14, l15, l25, l26, l27" in rows
    assert "2 l7, l24" in rows
    assert any(row.startswith("cb1 breaker l1 at 800") and "* A" in row for row in rows)
    assert "upstream" not in result.stdout


def test_check_says_when_the_head_has_no_pmu(faultgraph):
    assert "No μPMU measures the current into l1, l2" in faultgraph("check", buses=[828]).stdout


def test_check_shortens_long_lists_unless_told(faultgraph):
    short, full = (faultgraph("check", *flags, buses=[800]).stdout for flags in ([], ["--all"]))
    assert "and 18 more" in short
    assert " more" not in full


def test_check_refuses_a_mistake(faultgraph):
    result = faultgraph("check", buses=[800, 8288])
    assert result.exit_code == 2
    assert "no bus '8288'; the nearest is" in result.stderr


def test_place_keeps_the_fitted_buses_unless_told(faultgraph):
    kept, anew = (
        json.loads(faultgraph("place", "--count", "3", "--json", *flags, buses=[800, 802]).stdout)
        for flags in ([], ["--anew"])
    )
    assert kept["buses"][:2] == ["800", "802"]
    assert "802" not in anew["buses"]
    assert anew["added"][-1]["share"] > kept["added"][-1]["share"] > kept["fitted_share"]


def test_place_ends_with_a_line_for_the_scenario(faultgraph):
    last = faultgraph("place", "--count", "6").stdout.splitlines()[-1]
    assert len(yaml.safe_load(last)["buses"]) == 6


def test_place_refuses_fewer_than_are_fitted(faultgraph):
    result = faultgraph("place", "--count", "2")
    assert result.exit_code == 2
    assert "5 μPMUs are fitted already" in result.stderr

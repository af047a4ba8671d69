import re
from textwrap import dedent

import pytest

from scenarios.document import ScenarioError
from scenarios.study import Span
from scenarios.sweep import read_study
from studies.sweep.plan import load_plan

BASE = "scenario:\n  feeder: ieee13\n  pmus: {buses: [632, 671]}\n"


@pytest.fixture
def write(tmp_path):
    def write(text, base=BASE):
        path = tmp_path / "study.yaml"
        path.write_text(base + dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write


def refusal(path):
    with pytest.raises(ScenarioError) as caught:
        load_plan(path)
    return str(caught.value).replace(f"{path.parent}/", "").replace("study.yaml:", "").splitlines()


def test_a_part_amends_the_study_and_a_sweep_amends_the_part(write):
    _, rows, mistakes = read_study(
        write("""
        faults: {type: LG, resistance: {low: 1, high: 5}}
        tap_error: 1
        sweep: {locator.method: [bayes, paper]}
        parts:
          - name: first
          - name: second
            tap_error: null
            scenario: {pmus: {rate: 60}, dg: [{bus: 680, kw: 1}]}
            faults: {type: [LL, LLG]}
            sweep:
              size:
                small: {"dg[0].kw": 10}
                large: {"dg[0].kw": 500, faults.resistance.high: 1e3}
        """)
    )
    assert not mistakes
    assert [(row.part.name, *row.labels.values()) for row in rows] == [
        *(("first", method) for method in ("bayes", "paper")),
        *(("second", size, method) for size in ("small", "large") for method in ("bayes", "paper")),
    ]
    first, last = rows[0], rows[-1]
    assert (first.terms.faults.type, first.terms.tap_error, first.scenario.dg) == (("LG",), 1, ())
    assert (last.terms.faults.type, last.terms.tap_error) == (("LL", "LLG"), None)
    assert last.terms.faults.resistance == Span(low=1, high=1000)
    assert (last.scenario.pmus.buses, last.scenario.pmus.rate) == (("632", "671"), 60)
    assert (last.scenario.dg[0].kw, last.scenario.locator.method) == (500, "paper")


def test_all_mistakes_are_listed_once_with_their_own_lines(write):
    path = write("""
        casse: 5
        parts:
          - name: a
            faults: {line: [632670, 632671]}
            sweep:
              locator.method: [bayes, papr]
              grid.load_level: [0.5, 1]
          - name: b
            sweep:
              pmus.buses:
                - [632, 671]
                - [632, 6711]
          - name: a
            sweep: {locator.metod: [paper]}
        """)
    assert refusal(path) == [
        "4: casse: is not a known key; the nearest is 'cases'",
        "7: parts[0].faults.line[1]: the feeder has no line '632671'; the nearest is '632670'",
        "9: parts[0].sweep.locator.method[1]: 'papr' is not one of bayes, paper; the nearest is 'paper'",
        "15: parts[1].sweep.pmus.buses[1][1]: the feeder has no bus '6711'; the nearest is '671'",
        "16: parts[2].name: another part is named 'a'",
        "17: parts[2].sweep.locator.metod[0]: is not a known key; the nearest is 'method'",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format: 2", "this release reads format 1, not 2"),
        ("faults: {line: 684652, type: LL}", "line 684652 cannot have a fault of type LL"),
        ("faults: {type: LLL, phases: ab}", "none of these lines can have a fault of type LLL on 'ab'"),
        ("faults: {resistance: {low: 0, high: 5}}", "cannot start at 0"),
        ("faults: {resistance: {low: 9, high: 5}}", "high must be at least low"),
        ("faults: {resistance: -1}", "faults.resistance: must be at least 0"),
        ("faults: {position: {low: 0, high: 2}}", "a position is at most 1"),
        ("faults: {type: []}", "must list at least 1"),
        ("faults: [{line: 632670}]", "faults: must be a mapping"),
        ("faults: {line: trunk}\nsweep: {pmus.buses: [[632]]}", "no line lies between μPMUs"),
        ("sweep: {dg_shar: [0]}", "sweep.dg_shar: is not a known key; the nearest is 'dg_share'"),
        ("sweep: {seed: 3}", "must list values"),
        ("sweep: {seed: [1, 1]}", "'1' is listed twice"),
        ("sweep: {pmus.latency: [0, 0.1]}", "has no effect in a location study"),
        ("sweep: {'dg[0].kw': [1]}", "scenario.dg has no item 0"),
        ("sweep: {pmus.buses.x: [1]}", "buses is a list"),
        ("sweep: {kind: [location, protection]}", "a part is of one kind"),
        ("kind: protection\nfaults: {at: 3}", "3 s is not before the run's end at 2 s"),
        ("  faults: [{line: 632670}]", "a study draws them by its own key"),
        ("  federation: {external: [dg]}", "other programs cannot take part"),
        ("sweep: {seed: [1]}\nreference: {rows: [{at: 2, exact: 5}]}", "no row of the sweep is at 2"),
        ("cases: 5000001", "must be at most 5000000"),
        ("cases: 3000000\nsweep: {seed: [1, 2]}", "has 6000000 cases; the limit is 5000000"),
    ],
)
def test_a_mistake_names_its_cause(write, text, message):
    (line,) = refusal(write("", BASE + text))
    assert message in line


def test_a_vast_sweep_is_refused_before_it_is_expanded(write):
    axes = "".join(
        f"  {key}: {list(range(1000))}\n" for key in ("seed", "cases", "frames.before", "dg_share")
    )
    assert refusal(write(f"sweep:\n{axes}")) == [
        f"4: sweep: the sweeps make {10**12} rows; the limit is 5000"
    ]


def test_a_scenario_is_required_and_is_no_study(write, root):
    assert refusal(write("cases: 5", base="")) == ["1: scenario: is required"]
    assert "as in 'scenario: fault.yaml'" in refusal(root / "scenarios" / "fault.yaml")[0]


def test_a_scenario_file_keeps_its_own_folder_and_lines(write, tmp_path, root):
    (home := tmp_path / "other").mkdir()
    (home / "own.dss").write_bytes((root / "feeders" / "models" / "ieee13.dss").read_bytes())
    text = "feeder: own.dss\nfaults: [{line: 632670}]\npmus: {buses: [632, 671]}\n"
    (home / "base.yaml").write_text(text)
    path = write("scenario: other\\base.yaml", base="")
    plan = load_plan(path)
    assert plan.files == {home / "own.dss"} and plan.rows[0].scenario.faults == ()
    (home / "base.yaml").write_text(text.replace("671", "6711"))
    assert refusal(path)[0].startswith("1: scenario: other/base.yaml:3: pmus.buses[1]: the feeder has no bus")
    (home / "base.yaml").unlink()
    assert refusal(path) == ["1: scenario: other/base.yaml:1: cannot be read: No such file or directory"]


@pytest.mark.parametrize(("limit", "shares"), [(2, [1, 0, 0, 1]), (7, [2, 2, 1, 2]), (20, [6, 6, 6, 2])])
def test_a_limit_reaches_every_part_first(write, limit, shares):
    plan = load_plan(write("parts: [{name: a, sweep: {faults.resistance: [1, 2, 3]}}, {name: b, cases: 2}]"))
    assert plan.shares(limit) == shares


def test_the_shipped_studies_and_the_manuals_example_are_sound(write, root):
    plans = {path.stem: load_plan(path) for path in (root / "scenarios" / "studies").glob("*.yaml")}
    assert set(plans) == {"accuracy", "paper", "dg-penetration"}
    assert min(row.terms.cases for row in plans["accuracy"].rows) >= 300
    example = re.search(r"```yaml\n(.*?)```", (root / "docs" / "studies.md").read_text("utf-8"), re.DOTALL)
    assert len(load_plan(write(example[1], base="")).rows) == 13

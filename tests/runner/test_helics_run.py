"""Whole federations under the real `helics run`."""

import os
import signal
from pathlib import Path

import psutil
import pytest


def test_both_drivers_agree_even_with_a_slow_federate(desk):
    desk.scenario(dg=[{"bus": 675, "kw": 300}], pmus={"buses": [632, 671], "jitter": 0.02, "loss": 0.05})
    slow = desk.misbehaving("protection", "sleep(0.05 if 0.5 < time < 0.7 else 0)")
    desk.helics_run(protection=slow).succeeds()
    desk.start("faultgraph", "run", "case.yaml", "--in-process", "--out", "alone").succeeds()

    assert {"fault", "located", "open"} <= {event["kind"] for event in desk.result()["events"]}
    assert desk.result() == desk.result("alone")
    assert (desk.results / "recording.csv").read_text() == (desk.folder / "alone/recording.csv").read_text()


@pytest.mark.parametrize(
    ("role", "statement", "message"),
    [
        ("locator", "1 / (time < 0.3)", "the locator federate failed: ZeroDivisionError"),
        ("protection", "time > 0.3 and os.kill(os.getpid(), signal.SIGKILL)", "the protection federate died"),
        ("dg", "time > 0.3 and sleep(600)", "held up by the dg federate"),
    ],
    ids=["raises", "killed", "hangs"],
)
def test_a_failed_federate_is_named_and_no_result_looks_like_success(desk, role, statement, message):
    desk.scenario(federation={"stall_limit": 3 if "sleep" in statement else 60})
    desk.results.mkdir(parents=True)
    (desk.results / "result.json").write_text("earlier")

    desk.helics_run(**{role: desk.misbehaving(role, statement)}).fails(message)

    assert not (desk.results / "result.json").exists()
    assert (desk.results / "result.previous.json").read_text() == "earlier"
    assert message in (desk.results / "failure.txt").read_text()
    assert (desk.results / "recording.csv").read_text().count("\n") > 30


def test_a_federate_that_never_starts_is_named(desk):
    desk.scenario(federation={"startup_limit": 5})
    run = desk.helics_run(dg="sleep 600").fails("did not start within 5 s")
    assert " dg " in run.output.partition("did not start")[0].splitlines()[-1]


def test_ctrl_c_fails_a_run_that_listened_only_on_loopback(desk):
    desk.scenario(duration=600)
    run = desk.helics_run()
    run.wait_for_rows(desk.results / "recording.csv")
    sockets = [each for process in run.processes() for each in process.net_connections()]
    assert sum(each.status == psutil.CONN_LISTEN for each in sockets) >= 2
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}

    os.killpg(run.process.pid, signal.SIGINT)

    assert run.status() == 1
    assert not (desk.results / "result.json").exists()


def test_a_mistake_in_the_scenario_reaches_the_user(desk):
    desk.scenario(pmus={"buses": [632, 999]})
    desk.helics_run().fails("the feeder has no bus '999'")


@pytest.mark.skipif(
    not Path(f"/proc/self/task/{os.getpid()}/children").exists(), reason="needs Linux's /proc"
)
def test_a_federate_killed_before_it_has_called_in_fails_the_run(desk):
    suicide = "sh -c 'until [ -e results/case/.supervisor ]; do sleep 0.05; done; sleep 1; kill -9 $$'"
    desk.helics_run(protection=f"{suicide} federate protection").fails("protection federate died as it")

"""A run over HELICS, from the side of the process that holds the broker and the recorder."""

import logging
import math
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial

from federates.case.build import Case
from federates.federate import ROLES
from federates.messages import Mail
from federates.recorder.federate import Listener, Recorder
from federates.recorder.record import Record
from federates.runtime.background import in_background
from federates.runtime.failure import RunError, explain
from federates.runtime.handover import offered
from federates.runtime.helics_driver import Broker, Meeting, buffer_size, join, play
from federates.runtime.supervisor import Supervisor
from scenarios.schema import Federation
from synchrophasors.channels import Frame

DEFAULT_PORT = 23404
_PAUSE = 1.0  # s of standstill, after which other programs are asked whether they live
_SILENCE = 5.0  # s with no answer, after which one is taken for dead
_LAST_STRETCH = 0.1  # s of simulated time, within which another program may already leave

_log = logging.getLogger(__name__)


def conduct(
    case: Case,
    supervisor: Supervisor,
    writers: Sequence[Callable[[Frame], object]],
    listeners: Sequence[Listener],
    resources: ExitStack,
    *checks: Callable[[], None],
) -> Record:
    """Open the broker, record the run, and raise `RunError` if any federate fails, dies or stalls.

    `resources` takes the broker's closing, which needs no waiting if other work comes first.
    """
    settings = case.scenario.federation
    core = settings.core or ("zmq" if settings.external else "tcp")
    buffer = buffer_size(case.utility)
    broker = Broker(core, supervisor.host, _port(settings), len(ROLES) + 1, buffer)
    try:
        if settings.external:
            roles = " and ".join(dict.fromkeys(settings.external))
            _log.warning(
                "waiting for %s at the %s broker on %s:%d", roles, core, supervisor.host, broker.port
            )
        recorder = Recorder(case.utility, case.scenario.duration, writers, listeners=listeners)
        progress = _Progress(recorder, case, supervisor, broker)
        meeting = Meeting(core, supervisor.own_host, broker.port, settings.startup_limit, buffer)
        with offered(case) as token:
            supervisor.welcome(core=core, port=broker.port, briefing=token)
            supervisor.during(
                lambda: play(join("recorder", meeting), progress, case.steps, case.utility.steps_per_second),
                progress.check,
                *checks,
            )
        while supervisor.unfinished:
            supervisor.listen()
            progress.check()
    except BaseException as error:
        broker.stop(explain(error))
        raise
    resources.callback(broker.close)
    return recorder.finish()


def _port(settings: Federation) -> int:
    given = os.environ.get("HELICS_CONNECTION_PORT", "")
    if given and not (given.isdecimal() and 0 < int(given) < 65536):
        raise RunError(f"HELICS_CONNECTION_PORT is '{given}', which is not a port")
    return settings.port or int(given or 0) or (DEFAULT_PORT if settings.external else 0)


def _named(roles: Sequence[str]) -> str:
    return f"the {' and '.join(roles)} federate{'s' if len(roles) > 1 else ''}"


class _Progress:
    """Stands before the recorder, and so knows how far the run has come and when it last moved."""

    def __init__(self, recorder: Recorder, case: Case, supervisor: Supervisor, broker: Broker) -> None:
        self.inputs, self.outputs = recorder.inputs, recorder.outputs
        self._recorder, self._supervisor, self._broker = recorder, supervisor, broker
        self._settings = case.scenario.federation
        self._last_stretch_at = case.scenario.duration - _LAST_STRETCH
        self._next_roll_call = 0.0 if self._settings.external else math.inf
        self._time: float | None = None
        self._moved_at = time.monotonic()
        self._outsiders: list[str] = []  # federates with no link to the supervisor
        self._pings: dict[str, Future[float]] = {}
        self._pinged_at = self._moved_at

    def step(self, now: float, inputs: Mail) -> Mail:
        self._moved_at, self._time = time.monotonic(), now
        if now >= self._next_roll_call:
            self._call_roll(now)
        return self._recorder.step(now, inputs)

    def _call_roll(self, now: float) -> None:
        """A program that raises an exception leaves HELICS politely, and the rest would go on without it."""
        members = self._broker.members()
        self._outsiders = [name for name in members if name not in (*self._supervisor.roles, "recorder")]
        self._next_roll_call = now + _LAST_STRETCH
        left = [name for name in self._outsiders if not members[name]]
        # The recorder may lag, so ask our grid. Another's may run ahead of us all, and leave when it likes.
        if left and "grid" in self._supervisor.roles:
            reached = self._broker.time_of("grid") if members["grid"] else math.inf
            if reached < self._last_stretch_at:
                raise RunError(f"{_named(left)} left by {reached:.3f} s, before the end of the run")

    def check(self) -> None:
        now, still = self._time, time.monotonic() - self._moved_at
        if now is None:
            if still > self._settings.startup_limit:
                limit = f"{self._settings.startup_limit:g} s (federation.startup_limit)"
                raise RunError(f"{_named(self._absent())} did not start within {limit}")
            return
        if still > self._settings.stall_limit:
            culprits = self._supervisor.holding_up() or self._outsiders
            limit = f"{self._settings.stall_limit:g} s (federation.stall_limit)"
            cause = f", held up by {_named(culprits)}" if culprits else ""
            raise RunError(f"time stood still at {now:.3f} s for {limit}{cause}")
        if still > _PAUSE:
            self._ping_outsiders(now)

    def _ping_outsiders(self, now: float) -> None:
        waited = time.monotonic() - self._pinged_at
        silent = [name for name, ping in self._pings.items() if not ping.done()]
        if silent and waited > _SILENCE:
            raise RunError(f"{_named(silent)} died at {now:.3f} s: its process no longer answers")
        if not silent and waited > _PAUSE:
            self._pinged_at = time.monotonic()
            self._pings = {
                name: in_background(partial(self._broker.time_of, name)) for name in self._outsiders
            }

    def _absent(self) -> list[str]:
        members = self._broker.members()
        strangers = [name for name in members if name not in (*ROLES, "recorder")]
        absent = [role for role in ROLES if role not in members]
        if len(strangers) >= len(set(absent) & set(self._settings.external)):
            absent = [role for role in absent if role not in self._settings.external]
        return absent or self._supervisor.holding_up() or strangers or list(self._settings.external or ROLES)

"""The one module that calls HELICS: it runs any federate, and the broker."""

import ctypes
import gc
import json
import math
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import ValidationError

from federates.case.utility import Utility
from federates.federate import SLOTS, Federate
from federates.messages import Topic
from federates.runtime.failure import FederationStopped, RunError, explain
from federates.runtime.helics_library import (
    FLAG_UNINTERRUPTIBLE,
    HANDLE_OPTION_CONNECTION_OPTIONAL,
    LOG_LEVEL_NO_PRINT,
    PROPERTY_INT_LOG_LEVEL,
    HelicsError,
    helics,
)
from scenarios.document import nearest

SLOT_SECONDS = 1e-6
_ENVELOPE = 1024  # bytes that HELICS may add to a message
_STRING_TAG, _STRING_HEADER = b"\x0e", 8  # HELICS 3 sends a string after 8 bytes that start with this one


def _bytes_of(subscription: Any) -> bytes:
    room = helics.InputGetByteCount(subscription) + _ENVELOPE
    data, size = ctypes.create_string_buffer(room), ctypes.c_int()
    helics.InputGetBytes(subscription, data, room, size)
    return ctypes.string_at(data, size.value)


def _complex_of(subscription: Any) -> complex:
    real, imag = ctypes.c_double(), ctypes.c_double()
    helics.InputGetComplex(subscription, real, imag)
    return complex(real.value, imag.value)


_PLAIN_TYPES: dict[type, tuple[str, Callable[[Any], Any]]] = {
    bytes: ("raw", _bytes_of),
    complex: ("complex", _complex_of),
    float: ("double", helics.InputGetDouble),
}


@dataclass(frozen=True)
class Meeting:
    """Where a federate finds its broker. `patience` is how many seconds it tries."""

    core: str
    host: str
    port: int
    patience: float
    buffer: int  # bytes


class Member(NamedTuple):
    """A role that has joined its broker."""

    role: str
    handle: Any
    room: float  # bytes, for one message


def buffer_size(utility: Utility) -> int:
    """Room for a run's longest message, which would hang the tcp core if it did not fit.

    It is no larger than that, because the core clears the whole buffer after every read.
    """
    channels = len(utility.channels) + len(utility.relay_channels) + len(utility.terminal_channels)
    speakers = len(utility.units) + len(utility.devices)
    return 2**16 + 256 * channels + 1024 * speakers + 64 * len(utility.network.lines)


def free_port(host: str) -> int:
    with socket.create_server((host, 0)) as probe:
        return int(probe.getsockname()[1])


def _own_address(meeting: Meeting) -> str:
    """The address of the one interface that leads to the broker. Connecting for UDP sends nothing."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((meeting.host, meeting.port))
        return str(probe.getsockname()[0])


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except HelicsError as error:
        raise FederationStopped(f"HELICS: {error}") from None


def play(
    member: Member,
    federate: Federate,
    steps: int,
    steps_per_second: int,
    on_joined: Callable[[Callable[[str], None]], object] = lambda stop: None,
) -> None:
    """Take every step, and leave. `on_joined` gets a function that stops the whole federation."""
    role, handle, room = member
    try:
        core = helics.FederateGetCore(handle)
        on_joined(lambda reason: _stop_all(helics.CoreGlobalError, core, reason))
        with _plain_errors():
            _take_steps(handle, federate, SLOTS[role] * SLOT_SECONDS, steps, steps_per_second, room)
    except FederationStopped:
        raise
    except BaseException as error:
        # Otherwise the others would finish on stale inputs, and call that a success.
        _stop_all(helics.FederateGlobalError, handle, f"the {role} federate failed: {explain(error)}")
        raise
    with _plain_errors():
        helics.FederateDisconnect(handle)


def _stop_all(global_error: Callable[[Any, int, Any], None], handle: Any, reason: str) -> None:
    with suppress(HelicsError):
        global_error(handle, 1, reason)


def join(role: str, meeting: Meeting) -> Member:
    """It waits a tenth of a second for the broker, in which another thread can work."""
    address = _own_address(meeting)
    options = (
        f"--federates=1 --broker_address={socket.gethostbyname(meeting.host)} --brokerport={meeting.port} "
        f"--local_interface={address} --timeout={meeting.patience:f}s --loglevel=no_print"
    )
    if meeting.core == "tcp":
        # Left alone, the broker hands out the ports above its own, which another run may hold.
        options += f" --localport={free_port(address)} --maxsize={meeting.buffer}"
    info = helics.CreateFederateInfo()
    try:
        helics.FederateInfoSetCoreTypeFromString(info, meeting.core)
        helics.FederateInfoSetCoreInitString(info, options)
        helics.FederateInfoSetIntegerProperty(info, PROPERTY_INT_LOG_LEVEL, LOG_LEVEL_NO_PRINT)
        # With a period in its place, rounding to nanoseconds would skip steps.
        helics.FederateInfoSetFlagOption(info, FLAG_UNINTERRUPTIBLE, True)
        room = meeting.buffer - _ENVELOPE if meeting.core == "tcp" else math.inf
        return Member(role, helics.CreateValueFederate(role, info), room)
    except HelicsError as error:
        broker = f"a {meeting.core} broker at {meeting.host}:{meeting.port}"
        raise RunError(f"the {role} federate cannot join {broker}: {error}") from None


def _take_steps(
    handle: Any, federate: Federate, offset: float, steps: int, steps_per_second: int, room: float
) -> None:
    publications = {
        topic: helics.FederateRegisterGlobalTypePublication(handle, topic.key, _type_name(topic), "")
        for topic in federate.outputs
    }
    subscriptions = {topic: _subscribe(handle, topic) for topic in federate.inputs}
    helics.FederateEnterInitializingMode(handle)
    _require_publishers(handle, [topic for topic in federate.inputs if topic.required])
    helics.FederateEnterExecutingMode(handle)
    gc.freeze()  # a sweep over all that has been imported would cost several frames
    gc.enable()
    for step in range(steps):
        time = step / steps_per_second
        if time + offset > 0 and helics.FederateRequestTime(handle, time + offset) > time + 1:
            raise FederationStopped(f"the federation ended at {time:.3f} s, before the end of the run")
        inputs = {
            topic: _read(topic, subscription)
            for topic, subscription in subscriptions.items()
            if helics.InputIsUpdated(subscription)
        }
        for topic, message in federate.step(time, inputs).items():
            _publish(topic, publications[topic], message, room)


def _publish(topic: Topic[Any], publication: Any, message: Any, room: float) -> None:
    data = message if topic.type is bytes else topic.encode(message).encode()
    if len(data) > room:
        raise ValueError(f"{len(data)} bytes on {topic.key} are too many for tcp; set federation.core to zmq")
    if topic.type is bytes:
        helics.PublicationPublishBytes(publication, data, len(data))
    else:
        helics.PublicationPublishString(publication, data)


def _type_name(topic: Topic[Any]) -> str:
    return _PLAIN_TYPES[topic.type][0] if topic.type in _PLAIN_TYPES else "string"


def _subscribe(handle: Any, topic: Topic[Any]) -> Any:
    subscription = helics.FederateRegisterSubscription(handle, topic.key, "")
    helics.InputSetOption(subscription, HANDLE_OPTION_CONNECTION_OPTIONAL, 1)
    return subscription


def _require_publishers(handle: Any, topics: list[Topic[Any]]) -> None:
    """HELICS's own check does not say which key is missing."""
    published = _ask(helics.QueryExecute, handle, "root", "publications") if topics else []
    if missing := [topic for topic in topics if topic.key not in published]:
        key, advice = missing[0].key, missing[0].advice
        others = f" or {len(missing) - 1} more of the mapped keys" if missing[1:] else ""
        hint = f"; {advice}" if advice else nearest(key, published)
        raise ValueError(f"no federate publishes '{key}'{others}{hint}")


def _ask(execute: Callable[[Any, Any], Any], asker: Any, target: str, question: str) -> Any:
    query = helics.CreateQuery(target, question)
    try:
        with _plain_errors():
            answer = execute(query, asker)
    finally:
        helics.QueryFree(query)
    with suppress(ValueError):  # a federate that has left answers with a bare word
        return json.loads(answer)
    return ()


def _read(topic: Topic[Any], subscription: Any) -> Any:
    if topic.type in _PLAIN_TYPES:
        return _PLAIN_TYPES[topic.type][1](subscription)
    # Another program may publish its JSON as bytes, and asking HELICS for those as a string crashes it.
    data = _bytes_of(subscription)
    try:
        return topic.decode(data[_STRING_HEADER:] if data.startswith(_STRING_TAG) else data)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "its text"
        raise ValueError(f"a message on {topic.key} cannot be read: {place}: {first['msg']}") from None


class Broker:
    """A broker in this process, for `count` federates. Port 0 takes a free one."""

    def __init__(self, core: str, host: str, port: int, count: int, buffer: int) -> None:
        try:
            # HELICS would try a taken port for seconds, and then not say what was wrong.
            with socket.create_server((host, port)) as probe:
                self.port: int = probe.getsockname()[1]
            # --global_time takes fewer messages, but in 3.6.1 it hangs when its 16-bit counter wraps,
            # after some 6,000 steps.
            options = f"--federates={count} --port={self.port} --local_interface={host} --loglevel=no_print"
            options += f" --maxsize={buffer}" if core == "tcp" else ""
            self._handle = helics.CreateBroker(core, "", options)
        except (OSError, HelicsError) as error:
            raise RunError(f"the broker cannot listen on {host}:{port}: {explain(error)}") from None

    def members(self) -> dict[str, bool]:
        """The federates that have joined, and whether each is still there."""
        answer = _ask(helics.QueryBrokerExecute, self._handle, "root", "current_state")
        found = answer.get("federates") or () if isinstance(answer, dict) else ()
        return {each["attributes"]["name"]: each["state"] not in ("disconnected", "error") for each in found}

    def time_of(self, name: str) -> float:
        """How far a federate has come; infinite if it has left. Its core answers even while it is busy."""
        answer = _ask(helics.QueryBrokerExecute, self._handle, name, "current_time")
        return float(answer.get("granted_time", math.inf)) if isinstance(answer, dict) else math.inf

    def stop(self, reason: str) -> None:
        """Make every federate's next call fail with `reason`."""
        _stop_all(helics.BrokerGlobalError, self._handle, reason)
        helics.BrokerWaitForDisconnect(self._handle, 100)

    def close(self) -> None:
        if not helics.BrokerWaitForDisconnect(self._handle, 2000):
            helics.BrokerDisconnect(self._handle)

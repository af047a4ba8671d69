"""Notices a federate of `helics run` that is killed before its lifeline is up.

`helics run` would kill the rest within two seconds and call that a success. This needs Linux's /proc.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

from federates.failure import RunError
from federates.federate import ROLES
from federates.supervisor import Supervisor

_LAST_CALLS = 0.4  # s for the living to call in, which leaves the dead one to be named


def check_siblings(supervisor: Supervisor) -> None:
    if len(supervisor.roles) < len(ROLES) and _one_was_killed():
        deadline = time.monotonic() + _LAST_CALLS
        while time.monotonic() < deadline:
            supervisor.listen()
        absent = " or ".join(role for role in ROLES if role not in supervisor.roles)
        raise RunError(f"the {absent} federate was killed" if absent else "a federate was killed")


def _one_was_killed() -> bool:
    parent = Path(f"/proc/{os.getppid()}")
    with suppress(OSError):
        words = [os.fsdecode(word) for word in (parent / "cmdline").read_bytes().split(b"\0")]
        if "run" in words and any(Path(word).name == "helics" for word in words):
            for child in (parent / "task" / parent.name / "children").read_text().split():
                fields = Path(f"/proc/{child}/stat").read_text().rpartition(")")[2].split()
                if fields[0] == "Z" and os.WIFSIGNALED(int(fields[-1])):
                    return True
    return False

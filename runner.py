"""The command line: each command parses, calls one function and prints.

Commands import what they need when they run, so that each process pays only for its own role.
"""

import os
import sys
from pathlib import Path
from typing import Any

import click

FAILED, BAD_INPUT = 1, 2

FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


def _exit_status(error: BaseException) -> int | None:
    """The status of an error that a user can meet. Any other is a bug, and keeps its traceback."""
    if isinstance(error, ValueError):
        from feeders.engine import FeederError
        from scenarios.document import ScenarioError
        from synchrophasors.names import RecordingError

        return BAD_INPUT if isinstance(error, ScenarioError | FeederError | RecordingError) else None
    from federates.failure import RunError

    if isinstance(error, RunError | OSError | KeyboardInterrupt):
        return FAILED
    from feeders.engine import SolveError

    return FAILED if isinstance(error, SolveError) else None


class _Commands(click.Group):
    """Turns every command's errors into a message and an exit status."""

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            from federates.failure import explain

            status = _exit_status(error)
            if status is None:
                raise
            click.echo(f"faultgraph: {explain(error)}", err=True)
            context.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="faultgraph")
def commands() -> None:
    """Fault location and protection on distribution feeders with distributed generation."""


def main() -> None:
    # The matrices are small and the processes many: BLAS threads would only fight over the cores.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    # A log file in a legacy code page has no Ω or μ.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    commands(prog_name="faultgraph")


if __name__ == "__main__":
    main()

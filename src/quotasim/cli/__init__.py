"""The command line. Commands import the heavy libraries only once their input has proved valid."""

import atexit
import contextlib
import errno
import gc
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from typing import Annotated, Any

import typer

from quotasim import __version__
from quotasim.cli import actuarial, counterfactual, fit, laboratory, simulate, stored, teach, whatif
from quotasim.errors import ClusterError, InputError, InputWarning
from quotasim.spelling import spell_on, spelt
from quotasim.text import printable

app = typer.Typer(
    help="Simulate subscribers on capped plans, and the risk that their seller carries.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    whatif.whatif,
    simulate.run,
    actuarial.exact,
    actuarial.price,
    counterfactual.compare,
    counterfactual.sweep,
    counterfactual.optimize,
    counterfactual.sensitivity,
    counterfactual.solve,
    laboratory.hypothesis,
    fit.fit,
    stored.report,
    stored.scenarios,
    teach.app,
    teach.slides,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"quotasim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    atexit.register(gc.freeze)  # or Python would search the compiler's objects for garbage before it ends
    for stream in (sys.stdout, sys.stderr):
        spell_on(stream)
    try:
        with _plain_warnings():
            _with_spelt_help(typer.main.get_command(app))(prog_name="quotasim")
    except InputError as error:
        _fail(str(error), 2)
    except ClusterError as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("The machine ran out of memory. Lower 'subscribers' or --workers.", 1)
    except BrokenExecutor:
        _fail("A worker was killed, perhaps for lack of memory. The same command resumes; try fewer --workers.", 1)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        _fail(f"{error}.{' Free some space; the same command then resumes.' if full else ''}", 1)


def _with_spelt_help(group: Any) -> Any:
    """Spell the help before it is laid out, so that its frames stay straight."""
    for command in (group, *group.commands.values()):
        for part in (command, *command.params):
            if getattr(part, "help", None):
                part.help = spelt(part.help)
    return group


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each of quotasim's own warnings once, and without Python's file and line."""
    usual, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *place)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {printable(str(message))}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _fail(message: str, status: int) -> None:
    print(f"Error: {printable(message)}", file=sys.stderr)
    sys.exit(status)

"""The command line. A command imports what it needs when it runs, so that `--help` is quick."""

import atexit
import errno
import gc
import logging
import os
import signal
import sys
import threading
import warnings
from importlib import import_module
from typing import Annotated

import typer

from fluxcore.errors import FluxcoreError, FluxcoreWarning, UsageError, redact
from fluxcore.version import __version__

COMMANDS = (
    "demo",
    "index",
    "check",
    "plan",
    "run",
    "verify",
    "k8s",
    "report",
    "extract",
    "export",
    "site",
    "calibrate",
    "evaluate",
)
"""Each is a module of this package with a function of the same name."""

log = logging.getLogger("fluxcore")


def main() -> None:
    """Run a command. What fluxcore knows to be wrong is reported in a sentence, with no traceback."""
    _log_to_stderr()
    # Loading the scientific libraries makes a million lasting objects, which the collector would walk often.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    interrupted = threading.Event()

    def interrupt(*_: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    if os.getpid() == 1:  # a container's first process ignores a signal that it has no handler for
        signal.signal(signal.SIGTERM, lambda *_: os._exit(143))
    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        _application()()
    except (Exception, KeyboardInterrupt) as error:
        if interrupted.is_set() and not isinstance(error, FluxcoreError):
            sys.exit(130)  # a library that is interrupted while it loads raises something else
        if os.environ.get("FLUXCORE_DEBUG") or not isinstance(error, FluxcoreError | OSError):
            raise
        explained = _explained(error) if isinstance(error, OSError) else error
        print(f"Error: {explained}", file=sys.stderr)
        sys.exit(explained.exit_code)
    finally:
        signal.signal(signal.SIGINT, previous)


def _explained(error: OSError) -> FluxcoreError:
    if not error.filename or error.errno in (errno.ENOSPC, errno.EDQUOT):
        return FluxcoreError(f"{error}.")
    path = str(error.filename).partition("/.fluxcore-")[0]  # the folder, and not our scratch file in it
    return UsageError(f"Cannot use {path}: {error.strerror}. Check the path and its permissions.")


def _application() -> typer.Typer:
    application = typer.Typer(
        help="Maps of carbon, water and energy fluxes from satellite imagery.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    application.callback()(_options)
    for name in COMMANDS:
        application.command(name)(getattr(import_module(f"{__name__}.{name}"), name))
    return application


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fluxcore {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Options that come before any command."""


class _Lines(logging.Handler):
    """Writes to whatever standard error is now, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        print(label + redact(record.getMessage()), file=sys.stderr, flush=True)


def _log_to_stderr() -> None:
    log.handlers = [_Lines()]
    log.setLevel(logging.INFO)
    log.propagate = False
    warnings.simplefilter("default", FluxcoreWarning)
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)

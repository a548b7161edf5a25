"""Finds the command, runs it, and turns bad input into one line on stderr."""

import logging
import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import commands
from triblue_drivers.errors import InputError

BAD_INPUT_EXIT = 2


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"triblue {version('triblue')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """GNSS multipath monitor and multi-frequency time estimator. Try `triblue demo`."""


def _application(wanted: str) -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [wanted] if wanted in names else names:
        app.add_typer(import_module(f"{commands.__name__}.{name}").app)
    return app


def main() -> None:
    # The matrices are tiny: worker threads would only cost start-up time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(level=logging.INFO, format="%(levelname)s: %(message)s")
    if sys.stdout is None:  # closed by the caller, which a daemon may well be
        sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
    try:
        _application(sys.argv[1].replace("-", "_") if len(sys.argv) > 1 else "")(prog_name="triblue")
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error))


def _fail(message: str) -> None:
    print(f"triblue: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT_EXIT)

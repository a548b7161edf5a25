"""Finds the command, runs it, and turns bad input into one line on stderr."""

import gc
import io
import logging
import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from triblue.cli import commands
from triblue_drivers.errors import InputError

BAD_INPUT_EXIT = 2


class _WithoutLogins:
    """Stands in for stderr. The argument parser and the file readers quote what they were given."""

    def __init__(self, stream: TextIO, typed: list[str]) -> None:
        self._stream, self._typed = stream, typed

    def write(self, text: str) -> int:
        from triblue.config.secrets import redact

        return self._stream.write(redact(text, self._typed))

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # or the parser would write past us
            raise AttributeError(name)
        return getattr(self._stream, name)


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
    # Imports and an epoch's rows make many objects and few cycles, so frequent collections find nothing.
    gc.set_threshold(20_000)
    # The matrices are tiny: worker threads would only cost start-up time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.stderr and (typed := _words_with_logins(sys.argv[1:])):
        sys.stderr = _WithoutLogins(sys.stderr, typed)
    logging.basicConfig(level=logging.INFO, format="%(levelname)s: %(message)s")
    if sys.stdout is None:  # closed by the caller, which a daemon may well be
        sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may hold what the locale cannot print
    try:
        _application(sys.argv[1].replace("-", "_") if len(sys.argv) > 1 else "")(prog_name="triblue")
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error))
    finally:
        gc.freeze()  # or the collector walks all the imports once more at the exit


def _words_with_logins(arguments: list[str]) -> list[str]:
    """As they were typed, and as they read once they have been taken for a path."""
    values = [argument.partition("=")[2] if argument.startswith("--") else argument for argument in arguments]
    if not any(":" in value for value in values):
        return []
    from triblue_drivers.transports.address import redact_address

    secret = [value for value in values if redact_address(value) != value]
    return [form for value in secret for form in (value, str(Path(value)))]


def _fail(message: str) -> None:
    from triblue.config.secrets import redact

    print(f"triblue: {redact(message)}", file=sys.stderr)
    sys.exit(BAD_INPUT_EXIT)

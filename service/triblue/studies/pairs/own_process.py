"""Runs a generator in a process of its own, so that two recordings are read at once.

It forks, and does not use `multiprocessing.Process`: that would import a user's script again, and cannot be
started from the workers of a user's own pool.
"""

import logging
import os
import signal
from collections.abc import Generator
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, Pipe
from types import SimpleNamespace
from typing import Any, Generic, NoReturn, TypeVar, cast

from triblue_drivers.errors import InputError

Given = TypeVar("Given")
Yielded = TypeVar("Yielded")


class OwnProcess(Generic[Yielded, Given]):
    """It works towards its first value at once, and towards each later one when it is sent something."""

    def __init__(self, generator: Generator[Yielded, Given, None]) -> None:
        self._pipe, childs_end = Pipe()
        self._pid = os.fork()
        if self._pid == 0:
            self._pipe.close()
            _serve(generator, childs_end)
        childs_end.close()

    def send(self, value: Given) -> None:
        self._pipe.send(value)

    def receive(self) -> Yielded:
        """Logs what the generator has logged, and raises what it has raised."""
        try:
            while isinstance(answer := self._pipe.recv(), logging.LogRecord):
                logging.getLogger(answer.name).handle(answer)
        except EOFError:
            raise InputError("the process that read a recording was stopped: is memory short?") from None
        if isinstance(answer, Exception):
            raise answer
        return cast(Yielded, answer)

    def close(self) -> None:
        os.kill(self._pid, signal.SIGKILL)
        os.waitpid(self._pid, 0)
        self._pipe.close()


def _serve(generator: Generator[Any, Any, None], pipe: Connection) -> NoReturn:
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets it too, and closes this one
        logging.root.handlers = [QueueHandler(cast(Any, SimpleNamespace(put_nowait=pipe.send)))]
        pipe.send(next(generator))
        while True:
            pipe.send(generator.send(pipe.recv()))
    except Exception as error:
        pipe.send(error)
    finally:
        os._exit(0)

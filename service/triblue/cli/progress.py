"""A progress bar on stderr, where that is a terminal."""

import logging
import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str, *, streams_to_stdout: bool = False) -> Iterator[Callable[[float], None] | None]:
    """Gives a function that takes the fraction done, or None where nobody watches.

    A command that streams its results gets no bar unless they go to a file: they may reach the same screen.
    """
    if not sys.stderr.isatty() or (streams_to_stdout and not _stdout_is_a_file()):
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    stderr = sys.stderr
    handlers = [
        h for h in logging.root.handlers if isinstance(h, logging.StreamHandler) and h.stream is stderr
    ]
    with Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as progress:
        task = progress.add_task(label, total=None)  # the bar pulses until it is told a fraction
        # rich has replaced sys.stderr by a stream that prints above the bar.
        for handler in handlers:
            handler.setStream(sys.stderr)
        try:
            yield lambda fraction: progress.update(task, completed=fraction, total=1.0)
        finally:
            for handler in handlers:
                handler.setStream(stderr)


def _stdout_is_a_file() -> bool:
    return stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)

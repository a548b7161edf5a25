"""A progress bar on stderr, where that is a terminal."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """Gives a function that takes the fraction done, or None where nobody watches."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    stderr = sys.stderr
    handlers = [
        h for h in logging.root.handlers if isinstance(h, logging.StreamHandler) and h.stream is stderr
    ]
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=1.0)
        # rich has replaced sys.stderr by a stream that prints above the bar.
        for handler in handlers:
            handler.setStream(sys.stderr)
        try:
            yield lambda fraction: progress.update(task, completed=fraction)
        finally:
            for handler in handlers:
                handler.setStream(stderr)

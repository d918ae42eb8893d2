"""A progress bar that shows only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .errors import printable


@contextmanager
def progress_bar(title: str, total: int, enabled: bool = True) -> Iterator[Callable[..., None]]:
    """Yields the function that advances the bar, and may give it a new total."""
    if not (enabled and sys.stderr.isatty()):
        yield lambda steps, total=None: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(escape(printable(title)), total=total)
        yield lambda steps, total=None: progress.update(task, advance=steps, total=total)

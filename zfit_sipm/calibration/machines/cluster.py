"""Reading and fitting on a Dask cluster. Spectra stay on its workers, and it repeats the work of one that dies."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...errors import ParameterError, import_extra
from ..work.jobs import Job
from ..work.parts import Held, Listing, Part

_CONNECT_SECONDS = 15
_PARTS_FOR_A_WORKER = 2  # one to fit, and the next


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """``client`` is a Dask client or a scheduler's address."""
    with ExitStack() as stack:
        if isinstance(client, str):
            distributed = import_extra("distributed", "dask")
            try:
                client = stack.enter_context(distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError) as error:
                raise ParameterError(
                    f"No Dask scheduler answers at {client}. Check the address: tcp://HOST:PORT."
                ) from error
        yield client


def threads_of(client: Any) -> int:
    return max(sum(client.nthreads().values()), 1)


class _Sealed:
    """Dask looks into lists and tuples for tasks, which takes longer than to send them."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _read(work: _Sealed) -> _Sealed:
    read, part = work.content
    return _Sealed(read(part))


def _listing(held: _Sealed) -> _Sealed:
    return _Sealed(held.content.listing)


def _fit(work: _Sealed, held: _Sealed) -> _Sealed:
    fit, jobs = work.content
    return _Sealed(fit(jobs, held.content.spectra))


def run_on(
    client: Any,
    parts: list[Part],
    read: Callable[[Part], Held],
    batches: Callable[[Part, Listing], list[list[Job]]],
    fit: Callable[..., Any],
) -> Iterator[Any]:
    """Yields what ``fit`` returns for each batch."""
    finished = import_extra("distributed", "dask").as_completed(loop=client.loop, with_results=True)
    waiting, open_batches = parts[::-1], dict[Any, int]()
    origins: dict[Any, tuple[Any, Part | None]] = {}

    def submit(held: Any, part: Part | None, *call: Any, **options: Any) -> None:
        future = client.submit(*call, held, pure=False, **options)
        origins[future] = held, part
        open_batches[held] = open_batches.get(held, 0) + 1
        finished.add(future)

    def start_reading() -> None:
        while waiting and len(open_batches) < _PARTS_FOR_A_WORKER * threads_of(client):
            submit(client.submit(_read, _Sealed((read, waiting[-1])), pure=False), waiting.pop(), _listing, priority=1)

    try:
        start_reading()
        for future, found in finished:
            held, part = origins.pop(future)
            if part is None:
                yield found.content
            elif found.content.pieces:
                waiting += found.content.pieces[::-1]
            else:
                for jobs in batches(part, found.content):
                    submit(held, None, _fit, _Sealed((fit, jobs)))
            open_batches[held] -= 1
            if not open_batches[held]:
                del open_batches[held]
                start_reading()
    finally:
        client.cancel([*origins, *open_batches])

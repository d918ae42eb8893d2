"""Getting every spectrum read and fitted: in this process, on the local cores, or on a cluster."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

from ...io.reading import Sources, common_plan
from ...io.request import Request
from ...io.share import Share
from ...progress import progress_bar
from ..conditions.describer import Describer
from ..work.jobs import Job
from ..work.ledger import Ledger
from ..work.parts import Held, Listing, Part, in_memory, one_by_one, parts_of, read_part
from . import cluster
from .workers import local_workers, mapper_on

_Batch = tuple[list[Job], dict[int, Any]]


def _on_own_spectra(batch: _Batch, fit: Callable[..., Any]) -> Any:
    return fit(*batch)


@dataclass
class Work:
    """``fit`` takes a batch of jobs and their spectra. What it returns goes to the ledger."""

    runs: dict[str, Sources]
    request: Request
    describer: Describer | None
    fit: Callable[..., Any]
    ledger: Ledger
    progress: bool
    _runs_read: float = 0.0

    @property
    def _channels(self) -> int:
        """An estimate, from the parts that have been read."""
        return math.ceil(self.ledger.listed * len(self.runs) / self._runs_read - 1e-6) if self._runs_read else 0

    def _batches(self, part: Part, listing: Listing) -> list[list[Job]]:
        self._runs_read += len(part.runs) / part.share.count
        return self.ledger.batches(listing)

    def _with_spectra(self, held: Iterator[tuple[Part, Held]]) -> Iterator[_Batch]:
        for part, (listing, spectra) in held:
            for batch in self._batches(part, listing):
                yield batch, {task.position: spectra[task.position] for job in batch for task in job}

    def _finished(self, stack: ExitStack, spectra: Any, jobs: int | None, client: Any, dedicated: bool) -> Any:
        workers = 1 if client is None else cluster.threads_of(client)
        mapper: Any = map if client is None else mapper_on(client.get_executor(pure=False), workers)
        if spectra is not None:
            batches = self._with_spectra(iter([(Part(self.runs, Share()), in_memory(spectra))]))
        else:
            plan, parts = common_plan(self.runs, self.request, mapper), parts_of(self.runs, self.describer, workers)
            shows_reading = self.progress and client is None and len(self.runs) == 1
            read = partial(read_part, request=self.request, plan=plan, describer=self.describer, progress=shows_reading)
            if client is not None:
                return cluster.run_on(client, parts, read, self._batches, self.fit)
            batches = self._with_spectra(one_by_one(parts, read))
        first = next(batches, None)  # now the number of channels can be told
        if client is None:
            mapper = stack.enter_context(local_workers(jobs, self._channels, dedicated))
        return mapper(partial(_on_own_spectra, fit=self.fit), chain([first], batches) if first else ())

    def run(self, spectra: Mapping[str, Any] | None, jobs: int | None, client: Any, dedicated: bool) -> None:
        """Without ``spectra``, they are read from the runs."""
        with ExitStack() as stack:
            client = None if client is None else stack.enter_context(cluster.connected(client))
            finished = self._finished(stack, spectra, jobs, client, dedicated)
            advance = stack.enter_context(progress_bar("Fitting", self._channels, self.progress))
            for results in finished:
                self.ledger.add(results)
                advance(len(results), self._channels)

"""The caller's record of a run: which spectra there are, which still need a fit, and where the results belong."""

import hashlib
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

from ...errors import IgnoredOptionWarning, listing
from ...fitting.again import Earlier
from ...fitting.reference.fit import Reference
from ..conditions.describer import temperature_groups
from ..constants.briefs import Brief
from ..constants.matching import Matcher
from ..stored.store import Packed, StoredResults
from .jobs import Job, Task
from .journal import Journal
from .parts import Entry, Listing
from .pedestal_runs import PedestalRuns

_LARGEST_BATCH = 16

Naming = Callable[[str, str], Any]


def _reference(brief: Brief) -> Reference | None:
    if not brief.valid or "gain_from_reference" in brief.flags:  # or errors would pile up from run to run
        return None
    earlier = Earlier.of(brief, dict(zip(brief.names, brief.numbers[:, 0].tolist(), strict=True)))
    return Reference({name: brief.get(name) for name in brief.names}, brief.polarity, earlier)


class Ledger:
    """With ``describe``, spectra of one sensor at one bias and temperature are fitted together."""

    def __init__(
        self,
        files: Sequence[str],
        journal: Journal,
        describe: Naming | None,
        group: Naming | None,
        known: list[Brief],
        pedestal_runs: PedestalRuns | None,
    ) -> None:
        self.refused: dict[str, str] = {}
        self.listed = 0
        self._files, self._journal = {file: rank for rank, file in enumerate(files)}, journal
        self._describe, self._group = describe, group
        self._known, self._match = known, Matcher(known, files) if known else None
        self._pedestal_runs = pedestal_runs
        self._unmatched: dict[str, list[str]] = defaultdict(list)
        self._results = StoredResults()
        self._done = {digest: self._results.add(packed) for digest, packed in journal.resume()}
        self._earlier = set(self._done)
        self._wanted: list[tuple[int, int, str, Hashable]] = []

    def _together(self, entries: Sequence[Entry]) -> Iterator[list[tuple[int, dict[str, Any]]]]:
        if self._describe is None:
            for position in range(len(entries)):
                yield [(position, {})]
            return
        described = [self._describe(entry.file, entry.channel) for entry in entries]
        temperatures, found = temperature_groups(one["temperature"] for one in described), defaultdict(list)
        for position, one in enumerate(described):
            found[one["sensor"], one["bias"], temperatures[one["temperature"]]].append((position, one))
        yield from found.values()

    def _job(self, entries: Sequence[Entry], members: list[tuple[int, dict[str, Any]]]) -> Job:
        common = hashlib.sha256(b"".join(entries[position].digest for position, _ in members)).digest()
        job = []
        for position, conditions in members:
            entry = entries[position]
            row = self._match(entry.file, entry.channel) if self._match else None
            if row is None and self._known:
                self._unmatched["reference"].append(entry.channel)
            dark, its_digest = None, b""
            if self._pedestal_runs:
                dark, its_digest = self._pedestal_runs.find(entry.file, entry.channel, len(entries) == 1)
                if dark is None:
                    self._unmatched["pedestal run"].append(entry.channel)
            reference = None if row is None else _reference(self._known[row])
            depends_on = ascii((entry.file, entry.channel, conditions, reference)).encode()
            digest = hashlib.sha256(common + its_digest + depends_on).hexdigest()[:24]
            alike = self._group(entry.file, entry.channel) if self._group else conditions.get("bias")
            self._wanted.append((self._files[entry.file], entry.rank, digest, alike))
            job.append(Task(position, entry, digest, conditions, reference, dark))
        return job

    def batches(self, listed: Listing) -> list[list[Job]]:
        """The jobs of a part that have not been done yet."""
        self.refused |= listed.refused
        jobs = [self._job(listed.entries, members) for members in self._together(listed.entries)]
        jobs = [job for job in jobs if any(task.digest not in self._done for task in job)]
        self.listed += sum(map(len, jobs))
        size = min(self.listed // 64 + 1, _LARGEST_BATCH)
        return [jobs[start : start + size] for start in range(0, len(jobs), size)]

    def add(self, finished: Sequence[tuple[str, Packed]]) -> None:
        self._journal.add(finished)
        self._done |= {digest: self._results.add(packed) for digest, packed in finished}

    def check_matched(self) -> None:
        for what, channels in self._unmatched.items():
            warnings.warn(
                f"The {what} lacks {len(channels):,} of the channels, or has them several times, so they "
                f"were fitted without it: {listing(channels, 6)}.",
                IgnoredOptionWarning,
                stacklevel=3,
            )

    @property
    def resumed(self) -> int:
        return sum(digest in self._earlier for _, _, digest, _ in self._wanted)

    def finish(self) -> tuple[StoredResults, list[Hashable]]:
        """The results in the order of the input, and the group of each."""
        self._wanted.sort(key=lambda wanted: wanted[:2])
        self._results.arrange([self._done[digest] for _, _, digest, _ in self._wanted])
        return self._results, [group for *_, group in self._wanted]

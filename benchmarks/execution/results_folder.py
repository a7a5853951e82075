"""What a folder of results holds for each job, while other benches may be adding to it."""

import contextlib
import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import filelock

from ..results import revisions, store
from ..results.jobs import Job
from ..results.records import Record, sealed

_MAX_CLAIMS = 200  # each is an open file, and a process may have as few as 256


class Claims:
    """Reserves jobs, until the process dies at most. Where that fails, a run is at worst made twice."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held: dict[str, filelock.BaseFileLock] = {}

    def take(self, key: str) -> bool:
        """`False` if another bench has the job."""
        lock = filelock.FileLock(self._folder / f".{key}.lock", mode=0o666, fallback_to_soft=False)
        try:
            if len(self._held) < _MAX_CLAIMS:
                self._held[key] = lock.acquire(timeout=0).lock
        except (OSError, NotImplementedError) as error:  # such as a file system without locks
            return not isinstance(error, filelock.Timeout)
        return True

    def release(self, *keys: str) -> None:
        """Give up the claims on these jobs, or on all."""
        for key in self._held.keys() & (keys or self._held):
            with contextlib.suppress(OSError):
                os.unlink(self._held[key].lock_file)
            self._held.pop(key).release()


class ResultsFolder:
    """The results in a folder that a bench may reuse.

    Attributes:
        confirmed: the checksums of those that this bench has made, or has found to be of the present code.
    """

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self._folder = folder
        self.claims = Claims(folder)
        self.confirmed: set[str] = set()
        self._records = store.load(folder, warn, set_aside=True) if folder.is_dir() else {}
        self._dropped: set[str] = set()  # checksums, so that their files are not taken up again

    def records(self) -> list[Record]:
        return [record for record in self._records.values() if not record.agent.replaced]

    def find(self, job: Job) -> Record | None:
        """The job's result, unless it states another fingerprint."""
        record = self._records.get(job.key)
        if record is None:
            return None
        same_agent = record.fingerprint == job.fingerprint
        same_device = record.device_fingerprint == job.device_fingerprint
        return record if same_agent and same_device else None

    def claim(self, job: Job) -> bool:
        """Reserve a job, unless another bench has, and see whether one has just finished it."""
        if not self.claims.take(job.key):
            return False
        record = store.read(self._folder / f"{job.key}.json")
        if record is not None and record.checksum not in self._dropped:
            self._records[job.key] = record
        return True

    def save(self, job: Job, record: Record) -> Record:
        """Store a job's result. One of a user's code gets the time, by which later code is told."""
        if job.uses_own_code:
            record = sealed({**record.stored, "time": time.time()})
        store.save(self._folder, record)
        self._records[job.key] = record
        self.confirmed.add(record.checksum)
        return record

    def drop(self, records: Iterable[Record]) -> None:
        """Do not reuse these results. Each file stays until a new run replaces it."""
        for record in records:
            self._records.pop(record.key, None)
            self._dropped.add(record.checksum)

    def keep_apart(self, records: list[Record]) -> None:
        """Store these results as those of earlier code, and do not reuse them."""
        self.drop(records)
        for record, marked in zip(records, revisions.replaced(records), strict=True):
            file = self._folder / f"{record.key}.json"
            if store.read(file) == record:  # and not in a subfolder, or just replaced by another bench
                store.save(self._folder, marked)
                file.unlink(missing_ok=True)

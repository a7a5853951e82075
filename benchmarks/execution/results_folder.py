"""What a folder of results holds for each job, while other benches may be adding to it."""

import contextlib
import functools
import os
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import filelock

from ..loading.user_files import file_hash
from ..results import revisions, store
from ..results.jobs import Job
from ..results.store import Record

_MAX_CLAIMS = 200  # each is an open file, and a process may have as few as 256


class Claims:
    """Reserves jobs, until the process dies at most. Where that fails, a run is at worst made twice."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._held = folder, dict[str, filelock.BaseFileLock]()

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


class Ledger:
    def __init__(self, folder: Path, retry_failed: bool, warn: Callable[[str], None]) -> None:
        self._folder = folder
        self._hash = functools.cache(file_hash)
        self.claims = Claims(folder)
        self._by_job: dict[str, dict[str, Record]] = defaultdict(dict)
        self._names: set[str] = set()
        for record in (store.load(folder, warn, set_aside=True) if folder.is_dir() else {}).values():
            self._add(record)
        self._to_retry = {r["checksum"] for r in self._all() if retry_failed and r["error"]}

    def find(self, key: str, job: Job) -> Record | None:
        """A record of this job, by the code and the weights as they are now."""
        for record in self._by_job[key].values():
            if record["checksum"] not in self._to_retry and not self.changed_files(job, record):
                return record
        return None

    def changed_files(self, job: Job, record: Record) -> list[str]:
        return revisions.changed_files(record, job.folder, self._hash)

    def claim(self, key: str, job: Job) -> bool:
        """Reserve a job, unless another bench has, and see whether one has just finished it."""
        if not self.claims.take(key):
            return False
        # The name of a user's record depends on the files that its run read.
        names = set(os.listdir(self._folder)) - self._names if "code" in job.agent else set()
        for name in {f"{key}.json", *names}:
            if (record := store.read(self._folder / name)) is not None:
                self._add(record)
        return True

    def save(self, record: Record) -> Record:
        """Store a record. That of a user's agent gets the time, by which a report tells the current code."""
        if "code" in record["agent"]:
            body = {key: value for key, value in record.items() if key != "checksum"}
            record = store.sealed({**body, "time": time.time()})
        store.save(self._folder, record)
        self._add(record)
        return record

    def make_current(self, records: Sequence[Record]) -> list[Record]:
        """Where the user has gone back to earlier code, its stored runs become the current ones."""
        own = {record["key"] for record in records if "code" in record["agent"]}
        if not own:
            return list(records)
        suites = {(record["task"]["suite"], record["task"]["version"]) for record in records}
        rivals = [r for r in self._all() if (r["task"]["suite"], r["task"]["version"]) in suites]
        earlier = own & {record["key"] for record in revisions.split(rivals)[1]}
        earlier -= {record["key"] for record in revisions.split(records)[1]}  # edited during this bench
        return [self.save(record) if record["key"] in earlier else record for record in records]

    def _add(self, record: Record) -> None:
        self._by_job[revisions.job_key(record)][record["key"]] = record
        self._names.add(f"{record['key']}.json")

    def _all(self) -> list[Record]:
        return [record for records in self._by_job.values() for record in records.values()]

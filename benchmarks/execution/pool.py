"""Run each job in a child process, so that an agent that hangs or crashes takes nothing with it.

Local runs and cluster runs both come through here, with one thread for linear algebra, so a job gives
the same numbers wherever it executes.
"""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
import time
from pathlib import Path

from msgspec import structs

from ..results.jobs import Job
from ..results.records import Outcome, Record, record_of
from .messages import Reply, Scored, Started, Unavailable, as_line, reply_in

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC"), "1")
# Runs make many small JAX calls, and arrays that glibc would hand back to the system after every update.
_QUICK = {
    "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false",
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
}
_START_SECONDS = 300


def worker_key(job: Job) -> str:
    """Jobs with the same key may share a worker. Each user's agent has its own; shipped code has none."""
    if job.own_code is None:
        return ""
    agent = [job.agent.name, job.agent.source, job.agent.training] if job.agent.own else None
    return json.dumps([agent, job.task.env])


class _Child:
    """A worker process."""

    def __init__(self) -> None:
        watchdog = [sys.executable, "-P", str(Path(__file__).with_name("watchdog.py"))]
        self.process = subprocess.Popen(
            [*watchdog, sys.executable, "-P", "-m", "selfcal_benchmarks.execution.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**_QUICK, **os.environ, **_ONE_THREAD, "JAX_PLATFORMS": "cpu"},
            start_new_session=True,  # Ctrl-C must not look like an agent's failure
        )
        self._replies: queue.SimpleQueue[Reply | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self.versions: dict[str, str] = {}
        self.key = ""  # the `worker_key` of its jobs
        self.ready = False  # whether its last job ended well; a failed agent may have left anything behind

    def run(self, job: Job) -> Outcome | Unavailable | None:
        """`None` if the process died before it had scores."""
        if not (self.versions or self._has_started()):
            return Unavailable("a worker process did not start")
        request = structs.replace(job, factory=None, own_code=None if self.key else job.own_code)
        self.key = worker_key(job)
        self.ready = False
        so_far = None
        try:
            print(as_line(request), end="", file=self.process.stdin, flush=True)
            deadline = time.monotonic() + job.time_limit
            while reply := self._replies.get(timeout=max(0, deadline - time.monotonic())):
                if isinstance(reply, Unavailable):
                    return reply
                assert isinstance(reply, Scored)
                so_far = reply.outcome
                if reply.final:
                    self.ready = not so_far.error
                    break
        except queue.Empty:
            return so_far or Outcome(error=f"ran past the time limit of {job.time_limit:g} s")
        except (OSError, ValueError):  # its input has been closed
            pass
        return so_far

    def stop(self) -> None:
        """The watchdog kills the worker, and all that it started, on a signal or at the end of its input."""
        self.process.terminate()
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        self.process.wait()

    def _has_started(self) -> bool:
        with contextlib.suppress(queue.Empty):
            reply = self._replies.get(timeout=_START_SECONDS)
            self.versions = reply.versions if isinstance(reply, Started) else {}
        return bool(self.versions)

    def _listen(self) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as lines, contextlib.suppress(ValueError):  # a death may cut a line short
            for line in lines:
                self._replies.put(reply_in(line))
        self._replies.put(None)


class Pool:
    """Child processes that are kept between jobs. `execute` may be called from many threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Child] = []
        self._all: set[_Child] = set()
        self._closed = False

    def execute(self, job: Job) -> Record:
        for _ in range(2):  # one death may be the machine's doing; two are the agent's
            child = self._take(worker_key(job))
            outcome = child.run(job)
            if child.ready:
                with self._lock:
                    self._idle.append(child)
            else:
                self._retire(child)
            if outcome is not None:
                break
        else:
            outcome = Outcome(error=f"its process died with exit code {child.process.returncode}")
        if isinstance(outcome, Unavailable):
            raise ValueError(outcome.reason)
        return record_of(job, outcome, child.versions)

    def rest(self) -> None:
        """End the children that have no job."""
        with self._lock:
            while self._idle:
                self._retire(self._idle.pop())

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in list(self._all):
                child.stop()

    def _take(self, wanted: str) -> _Child:
        with self._lock:
            if self._closed:
                raise RuntimeError("the pool is closed")
            for name in (wanted, ""):
                for child in self._idle:
                    if child.key == name:
                        self._idle.remove(child)
                        return child
            if self._idle:
                self._retire(self._idle.pop())
            child = _Child()
            self._all.add(child)
            return child

    def _retire(self, child: _Child) -> None:
        child.stop()
        self._all.discard(child)


_cluster_pools: dict[str, Pool] = {}


def execute_on_cluster(job: Job, batch: str = "") -> Record:
    """The task that a Dask worker runs. Each bench is a `batch` with new children, and so with new code."""
    if batch not in _cluster_pools:
        for pool in list(_cluster_pools.values()):
            pool.rest()  # its bench may have been killed
    return _cluster_pools.setdefault(batch, Pool()).execute(job)


def close_on_cluster(batch: str) -> None:
    _cluster_pools.setdefault(batch, Pool()).close()

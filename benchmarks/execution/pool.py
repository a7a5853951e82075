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
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..results.jobs import Job
from ..results.store import Record, sealed

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC"), "1")
# Runs make many small JAX calls, and arrays that glibc would hand back to the system after every update.
_QUICK = {
    "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false",
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
}
_START_SECONDS = 300


def tenant(job: Job) -> str:
    """Each user's agent or env has children to itself, so that no file of one is taken for another's."""
    agent = f"{job.agent['source']} {job.agent['code']}" if "code" in job.agent else ""
    return agent + job.task.get("code", "")


class _Child:
    def __init__(self, environment: Mapping[str, str]) -> None:
        watchdog = [sys.executable, "-P", str(Path(__file__).with_name("watchdog.py"))]
        self.process = subprocess.Popen(
            [*watchdog, sys.executable, "-P", "-m", "selfcal_benchmarks.execution.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**_QUICK, **os.environ, **environment, **_ONE_THREAD, "JAX_PLATFORMS": "cpu"},
            start_new_session=True,  # Ctrl-C must not look like an agent's failure
        )
        self._replies: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self.versions: dict[str, str] | None = None
        self.tenant = ""
        self.ready = False  # whether its last job ended well; a failed agent may have left anything behind
        self.files: dict[str, str | None] = {}  # all that its tenant has read, and may still hold

    def run(self, job: Job) -> dict[str, Any] | None:
        """The job's outcome, or `None` if the process died before it had scores."""
        if self.versions is None:
            with contextlib.suppress(queue.Empty):
                self.versions = json.loads(self._replies.get(timeout=_START_SECONDS))
            if self.versions is None:
                return {"unavailable": "a worker process did not start"}
        request = {**vars(job), "factory": None, "delivery": {} if self.tenant else job.delivery}
        self.tenant, self.ready, so_far = tenant(job), False, None
        try:
            print(json.dumps(request), file=self.process.stdin, flush=True)
            deadline = time.monotonic() + job.time_limit
            while reply := json.loads(self._replies.get(timeout=max(0, deadline - time.monotonic()))):
                if "read" in reply:
                    self.files.update([reply["read"]])
                elif "wrote" in reply:
                    self.files.pop(reply["wrote"], None)
                elif "so_far" in reply:
                    so_far = reply["so_far"]
                else:
                    self.ready = "scores" in reply
                    return reply
        except queue.Empty:
            return so_far or {"error": f"ran past the time limit of {job.time_limit:g} s"}
        except (OSError, ValueError):
            pass
        return so_far

    def stop(self) -> None:
        """The watchdog kills the worker, and all that it started, on a signal or at the end of its input."""
        if sys.platform != "win32":  # where this would kill the watchdog alone
            self.process.terminate()
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        self.process.wait()

    def _listen(self) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as lines:
            for line in lines:
                self._replies.put(line)
        self._replies.put("null")


class Pool:
    """Child processes that are kept between jobs. `execute` may be called from many threads.

    Args:
        environment: variables to set in each of them.
    """

    def __init__(self, environment: Mapping[str, str] | None = None) -> None:
        self._environment = environment or {}
        self._lock = threading.Lock()
        self._idle: list[_Child] = []
        self._all: set[_Child] = set()
        self._closed = False

    def execute(self, job: Job) -> Record:
        for _ in range(2):  # one death may be the machine's doing; two are the agent's
            child = self._take(tenant(job))
            outcome = child.run(job)
            known = job.delivery.get("module_hash", "")
            files = {path: content for path, content in sorted(child.files.items()) if content != known}
            if child.ready:
                with self._lock:
                    self._idle.append(child)
            else:
                self._retire(child)
            if outcome is not None:
                break
        else:
            outcome = {"error": f"its process died with exit code {child.process.returncode}"}
        if "unavailable" in outcome:
            raise ValueError(outcome["unavailable"])
        agent = {**job.agent, "files": files} if files else job.agent
        parts = {"error": None, "scores": None, "curve": None, **outcome, "versions": child.versions}
        return sealed({"task": job.task, "agent": agent, "seed": job.seed, **parts, **job.remarks})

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
                    if child.tenant == name:
                        self._idle.remove(child)
                        return child
            if self._idle:
                self._retire(self._idle.pop())
            child = _Child(self._environment)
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

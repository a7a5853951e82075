"""Runs a worker, and ends it with all that it started once the pool is gone, even by kill -9.

A worker cannot do that itself, since an agent may hold its interpreter for ever. `pool` runs this file as a
script: it imports nothing of the project, and so starts at once.
"""

import contextlib
import ctypes
import os
import queue
import signal
import subprocess
import sys
import threading

_PR_SET_CHILD_SUBREAPER = 36


def main(command: list[str]) -> None:
    # Orphans become our children, so that none can hide.
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    worker = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
    over: queue.SimpleQueue[None] = queue.SimpleQueue()  # unlike an event, safe in a signal handler

    def relay() -> None:
        assert worker.stdin is not None
        with contextlib.suppress(OSError):
            while data := os.read(0, 2**16):
                worker.stdin.write(data)
                worker.stdin.flush()
        over.put(None)

    def wait() -> None:
        worker.wait()
        over.put(None)

    signal.signal(signal.SIGTERM, lambda *_: over.put(None))
    for task in (relay, wait):
        threading.Thread(target=task, daemon=True).start()
    import psutil  # noqa: F401  (while the worker starts, and not when the pool waits for the end)

    over.get()
    _end_descendants()
    code = worker.wait()
    os._exit(code if code >= 0 else 128 - code)


def _end_descendants() -> None:
    import psutil

    for _ in range(100):  # one may start another meanwhile
        alive = False
        for process in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                alive |= process.status() != psutil.STATUS_ZOMBIE
                process.kill()
        if not alive:
            break


if __name__ == "__main__":
    main(sys.argv[1:])

"""Where jobs run: in local processes, or on a Dask cluster."""

import contextlib
import functools
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from msgspec import structs

from ..loading import registry
from ..results.jobs import Job
from ..results.records import Record
from .pool import Pool, close_on_cluster, execute_on_cluster


class Backend(NamedTuple):
    submit: Callable[[Job], "Future[Record]"]  # or one of Dask's
    capacity: Callable[[], int]  # jobs to keep submitted


@contextlib.contextmanager
def locally(workers: int) -> Iterator[Backend]:
    pool = Pool()
    threads = ThreadPoolExecutor(workers)
    try:
        # One more waits, so that no worker idles while a record is written.
        yield Backend(lambda job: threads.submit(pool.execute, job), lambda: workers + 1)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()


@contextlib.contextmanager
def on_cluster(address: str, seconds: float, warn: Callable[[str], None]) -> Iterator[Backend]:
    distributed = registry.require("distributed", "dask")
    advice = "Finished runs are stored; the same command resumes."
    try:
        client = distributed.Client(address, timeout=seconds, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address!r}: {error}. {advice}") from None
    batch = uuid.uuid4().hex

    def submit(job: Job) -> "Future[Record]":
        key = f"selfcal-{job.key}-{batch}"
        return client.submit(execute_on_cluster, structs.replace(job, factory=None), batch, key=key)

    @functools.lru_cache(1)
    def threads(second: int) -> int:
        return sum(client.nthreads().values())

    with client:
        try:
            if not client.nthreads():
                warn(f"the scheduler at {address} has no workers yet; waiting for them")
            yield Backend(submit, lambda: 2 * threads(int(time.monotonic())) + 2)
        except ValueError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise OSError(f"the cluster at {address} failed: {cause}. {advice}") from None
        finally:
            with contextlib.suppress(Exception):  # the scheduler may be what failed
                client.run(close_on_cluster, batch, on_error="ignore", callback_timeout=seconds)

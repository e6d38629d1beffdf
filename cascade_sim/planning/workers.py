"""Where work is sent: to threads, or to a cluster."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, cast

from cascade_sim.errors import InputError
from cascade_sim.formats.arguments import ClusterClient, Workers

_MOST_THREADS = 1024


@contextmanager
def executor_for(workers: Workers | None) -> Iterator[Executor]:
    """`workers` is a number of threads (None: all cores), a dask Client or its scheduler's address."""
    if hasattr(workers, "get_executor"):
        yield cast(ClusterClient, workers).get_executor(pure=False)
    elif hasattr(workers, "submit"):
        yield cast(Executor, workers)
    elif isinstance(workers, str) and "://" in workers:
        with _client(workers) as client:
            yield client.get_executor(pure=False)
    else:
        if workers is None:
            workers = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        if not isinstance(workers, int) or not 1 <= workers <= _MOST_THREADS:
            raise InputError(
                "workers is a number of threads, a dask.distributed Client, or an address as in "
                f"tcp://127.0.0.1:8786, found {workers}"
            )
        threads = ThreadPoolExecutor(workers)
        try:
            yield threads
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


def _client(address: str) -> Any:
    try:
        from dask.distributed import Client
    except ImportError:
        raise InputError('a cluster needs the extra: pip install "cascade-sim[cluster]"') from None
    try:
        return Client(address, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler answers at {address}: {error}") from None


def answers(executor: Any, jobs: list[tuple[Any, ...]]) -> list[Any]:
    """Run each job, a function and its arguments, and return the answers in order."""
    futures = [executor.submit(*job) for job in jobs]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()

"""Running tasks on Dask, a few at a time, so that nothing piles up on the scheduler."""

import logging
import os
import uuid
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from typing import Any, TypeVar

from ...datasets.readers.tables import extra
from ..base import warn
from ._files import fault
from ._task import SensorTask, Task

AnyTask = TypeVar("AnyTask", Task, SensorTask)

_WORKER_BYTES = 10**9  # The memory to allow for each local worker, with PyMC imported and a file read.
# Ctrl-C reaches every process of a terminal. This one then closes the workers, without their tracebacks.
_IGNORE_INTERRUPTS = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
# The cycle collector would add a third to the imports, and go through their objects again and again.
_IMPORT = "import gc; gc.disable(); import strucbayes.models.campaign; gc.freeze(); gc.enable()"
_LOCAL = {
    # Dask's default makes malloc hand every large array back to the system, and fetch it again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
}


class Workers(ExitStack):
    """``count`` local processes, or a ``scheduler``'s. They start with the first task."""

    def __init__(self, count: int | None, scheduler: Any) -> None:
        super().__init__()
        self._count = count
        self._scheduler = scheduler
        self._client = None

    def outcomes(self, queue: deque[AnyTask], most: int | None) -> Iterator[tuple[AnyTask, dict[str, Any]]]:
        """Each task with its outcome, as they finish. The caller may add to ``queue`` in between.

        ``most`` is the greatest number of workers that could be kept busy, if that is known.
        """
        if self._count == 0 or not queue:
            return _in_this_process(queue)
        distributed = extra("distributed", "dask")
        if self._client is None:
            local = self._scheduler is None
            self._client = self.enter_context(
                _start(self._count, most) if local else _connect(self._scheduler)
            )
        return self.enter_context(closing(_on_cluster(distributed, self._client, queue)))


def _in_this_process(queue: deque[AnyTask]) -> Iterator[tuple[AnyTask, dict[str, Any]]]:
    while queue:
        task = queue.popleft()
        yield task, task.run()


def _on_cluster(
    distributed: Any, client: Any, queue: deque[AnyTask]
) -> Generator[tuple[AnyTask, dict[str, Any]], None, None]:
    """Dask repeats a task whose worker died, and gives up after a few deaths.

    It then blames every task that was waiting on that worker, so each gets another turn alone.
    """
    finished = distributed.as_completed(loop=client.loop)
    running = {}
    suspects = deque[AnyTask]()

    def submit(task: AnyTask, alone: bool) -> None:
        future = client.submit(task.run, key=f"strucbayes_scan-{uuid.uuid4().hex}")
        running[future] = task, alone
        finished.add(future)

    try:
        while queue or suspects or running:
            width = 2 * max(1, len(client.nthreads()))  # One task running on each worker, and one waiting.
            while queue and len(running) < width:
                submit(queue.popleft(), alone=False)
            if not running:
                submit(suspects.popleft(), alone=True)
            future = next(finished)
            task, alone = running.pop(future)
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                if not alone:
                    suspects.append(task)
                    continue
                outcome = {"error": "The worker for this task died repeatedly, perhaps for lack of memory."}
            except Exception as error:
                if future.status != "error":
                    raise
                outcome = {"error": f"A worker could not run this task ({fault(error)})."}
            yield task, outcome
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise
        raise ConnectionError(
            "The connection to the Dask scheduler was lost. Scan again to resume."
        ) from error
    finally:
        for future in running:
            future.release()


@contextmanager
def _connect(scheduler: Any) -> Iterator[Any]:
    """A client of the user's cluster. One of their own stays open."""
    connect = extra("distributed", "dask").Client
    with ExitStack() as stack:
        try:
            own = isinstance(scheduler, connect)
            client = scheduler if own else stack.enter_context(connect(scheduler, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ConnectionError(f"No Dask scheduler answers at {scheduler} ({error}).") from error
        threads = client.nthreads().values()
        if not threads:
            warn("The cluster has no workers yet. The scan waits for them.")
        elif max(threads) > 1:
            warn("A scan uses one thread of each worker. Start workers with --nthreads 1 to use every core.")
        yield client


@contextmanager
def _start(workers: int | None, most: int | None) -> Iterator[Any]:
    """A client of new processes, which listen on the loopback address only."""
    import dask.config
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    count = workers or max(1, min(CPU_COUNT, MEMORY_LIMIT // _WORKER_BYTES))
    with ExitStack() as stack:
        stack.callback(_forget_variables, set(os.environ))
        stack.enter_context(dask.config.set(_LOCAL))
        try:
            cluster = LocalCluster(
                n_workers=min(count, most or count),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,  # With a limit, a worker that nears it pauses for ever.
                preload=[_IGNORE_INTERRUPTS, _IMPORT],
                silence_logs=logging.CRITICAL,
            )
        except RuntimeError as error:
            raise ChildProcessError(
                'The workers could not start. In a script, call scan under `if __name__ == "__main__":`. '
                "With 0 workers, this process works alone."
            ) from error
        yield stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))


def _forget_variables(before: set[str]) -> None:
    """Dask sets its workers' variables, such as OMP_NUM_THREADS, in this process, and leaves them there."""
    for name in os.environ.keys() - before:
        del os.environ[name]

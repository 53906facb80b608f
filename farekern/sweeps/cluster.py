"""Workers on a Dask cluster.

Batches are pinned to workers: Dask counts task threads, and does not know which share a core.
Each worker is sent an instance once, and runs one batch at a time. Workers beyond a host's cores,
or their SLURM task's, stay idle; hosts are told apart by name. After Ctrl-C, workers finish the
batches that they have begun.
"""

import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any

from farekern import __version__
from farekern.errors import FarekernError, InputError
from farekern.model.instance import Instance
from farekern.sweeps import remote
from farekern.sweeps.batch import Batch
from farekern.sweeps.workers import BATCHES_PER_WORKER, Outcome, lost

_CONNECT_SECONDS = 5
_FETCH_SECONDS = 10
_SILENCE_SECONDS = 60
_ROLL_CALL_SECONDS = 0.5


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """Yield the caller's client, which stays open, or one of our own for an address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask: pip install '.[dask]'.") from None
    if isinstance(client, Client):
        if client.asynchronous or client.status != "running":
            raise InputError("client must be an open Dask client that is not asynchronous.")
        yield client
        return
    if not (isinstance(client, str) and client.strip()):
        raise InputError(f"Expected a Dask client or a scheduler's address, not {client!r:.80}.")
    try:
        own = Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {client}: {error}. "
            "Check that it runs, and its address, such as tcp://HOST:8786."
        ) from error
    try:
        yield own
    finally:
        with suppress(Exception):  # the scheduler may be gone
            own.close(timeout=2)


def share_of_cores(place: remote.Place, working: Iterable[tuple[remote.Place, int]]) -> int:
    """Return the cores left for a worker, given the places and threads of those at work."""
    free, free_in_task = place.cores, place.task_cores
    for other, threads in working:
        if other.host == place.host and other.processors & place.processors:
            if other.process == place.process:
                return 0
            free -= threads
            if other.task == place.task:
                free_in_task -= threads
    return int(max(min(free, free_in_task), 0))


@dataclass
class _Worker:
    probe: Any  # a future of its place
    place: remote.Place | None = None
    threads: int = 0  # none while it waits for a core
    instances: dict[str, Any] = field(default_factory=dict)
    running: dict[Any, Batch] = field(default_factory=dict)


class DaskPool:
    def __init__(
        self,
        client: Any,
        instances: Mapping[str, Instance],
        workers: int | None,
        threads: int,
        say: Callable[[str], None],
    ) -> None:
        self._client, self._instances, self._say = client, instances, say
        self._most, self._threads = workers, threads
        self._workers: dict[str, _Worker] = {}
        self._news: SimpleQueue[None] = SimpleQueue()
        self._name, self._serial = uuid.uuid4().hex, count()
        self._next_roll_call, self._said_waiting = 0.0, False

    def has_room(self) -> bool:
        return any(
            w.threads and len(w.running) < BATCHES_PER_WORKER for w in self._workers.values()
        )

    def submit(self, batch: Batch) -> None:
        working = (item for item in self._workers.items() if item[1].threads)
        address, worker = min(working, key=lambda item: len(item[1].running))
        if batch.digest not in worker.instances:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # once, on purpose
                kept = self._task(address, remote.keep, self._instances[batch.digest])
            worker.instances[batch.digest] = kept
        instance = worker.instances[batch.digest]
        future = self._task(address, remote.run_alone, batch, instance, worker.threads)
        worker.running[future] = batch

    def _task(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        serial = next(self._serial)
        key = (f"farekern-{function.__name__}", self._name, serial)
        with self._contact():
            future = self._client.submit(
                function, *arguments, key=key, workers=[address], priority=-serial
            )
            future.add_done_callback(lambda _: self._news.put(None))
        return future

    @contextmanager
    def _contact(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Dask has many, and some are plain Exception
            raise FarekernError(
                f"Lost the Dask scheduler ({str(error) or type(error).__name__}). The finished "
                "rows are kept. Run the same sweep again to resume."
            ) from error

    def collect(self) -> list[Outcome]:
        if self._next_roll_call:
            with suppress(Empty):
                self._news.get(timeout=_ROLL_CALL_SECONDS)
        while not self._news.empty():
            self._news.get()
        outcomes = []
        for address, worker in list(self._workers.items()):
            outcomes += self._harvest(address, worker)
        if time.monotonic() >= self._next_roll_call:
            outcomes += self._roll_call()
        self._put_to_work()
        return outcomes

    def _harvest(self, address: str, worker: _Worker) -> list[Outcome]:
        from distributed import KilledWorker

        outcomes: list[Outcome] = []
        for future in [worker.probe] * (worker.place is None) + list(worker.running):
            if future.status not in ("finished", "error", "cancelled"):
                continue
            try:
                result = self._fetch(future)
            except TimeoutError:
                break
            except Exception as error:
                if isinstance(error, KilledWorker) or future.status == "cancelled":
                    return outcomes + self._dismiss(address)
                raise FarekernError(
                    f"The Dask worker {address} cannot run the sweep: {error!r}. The scheduler "
                    f"and every worker need farekern {__version__} with its dask extra."
                ) from error
            if future is not worker.probe:
                outcomes.append(Outcome(worker.running.pop(future), result))
            elif result.version != __version__:
                raise FarekernError(
                    f"The Dask worker {address} has farekern {result.version}, and this is "
                    f"{__version__}. Install the same version on both."
                )
            else:
                worker.place = result
        return outcomes

    def _fetch(self, future: Any) -> Any:
        """`Future.result` would wait for ever for a result that has died with its worker."""

        async def gather() -> Any:
            return await self._client.gather(future, asynchronous=True)

        return self._client.sync(gather, callback_timeout=_FETCH_SECONDS)

    def _roll_call(self) -> list[Outcome]:
        with self._contact():
            if self._client.status != "running":
                raise ConnectionError("the connection closed")
            present = self._client.nthreads(callback_timeout=_SILENCE_SECONDS)
        self._next_roll_call = time.monotonic() + _ROLL_CALL_SECONDS
        outcomes = []
        for address in self._workers.keys() - present.keys():
            self._say(f"The Dask worker {address} has left.")
            outcomes += self._dismiss(address)
        for address in present.keys() - self._workers.keys():
            self._workers[address] = _Worker(self._task(address, remote.locate))
        if not present and not self._said_waiting:
            self._say("The cluster has no workers. Waiting for one to join.")
        self._said_waiting = not present
        return outcomes

    def _put_to_work(self) -> None:
        working = [(w.place, w.threads) for w in self._workers.values() if w.place and w.threads]
        for worker in self._workers.values():
            if worker.place and not worker.threads and len(working) != self._most:
                worker.threads = min(self._threads, share_of_cores(worker.place, working))
                if worker.threads:
                    working.append((worker.place, worker.threads))

    def _dismiss(self, address: str) -> list[Outcome]:
        worker = self._workers.pop(address)
        for future in (*worker.running, *worker.instances.values(), worker.probe):
            future.release()  # Dask drops a task that no client wants
        return lost(list(worker.running.values()), "it left the cluster")

    def close(self) -> None:
        for address in list(self._workers):
            self._dismiss(address)

"""Compute a study's chunks on Dask workers, each of which must prove that it computes what this process would."""

import functools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING

from ..config import configure
from ..errors import CautionWarning, import_extra
from ..numerics.compiled.naming import SOURCE
from .cell import Cell, same_probe
from .measures import Sums
from .store import Task
from .study import Study

if TYPE_CHECKING:
    from distributed import Client, as_completed

_POLL_SECONDS = 2.0


def on_cluster(
    client: "Client", cells: Sequence[Cell], tasks: list[Task], wait: float
) -> Iterator[tuple[Task, list[Sums]]]:
    """Compute the chunks on Dask workers, and yield each task with its sums as it finishes.

    Only the sums come back, and only this process writes files, so the workers need no shared disk.
    """
    distributed = import_extra("distributed", "cluster", "A study on a cluster")
    import cloudpickle

    probes, futures = {number: cells[number].probe() for number in {task.scenario for task in tasks}}, []
    try:
        # As a task of its own the study is sent once, and the scheduler can make it again if a worker dies.
        sent = client.submit(bytes, cloudpickle.dumps((cells[0].study, probes)))
        futures = client.map(_checked_worker(code_identity()), list(map(tuple, tasks)), study=sent, pure=False)
        task_of = dict(zip(futures, tasks))
        arriving = distributed.as_completed(futures)
        while not arriving.is_empty():
            _await_result(arriving, client, wait)
            future = next(arriving)
            yield task_of[future], future.result()
    except distributed.KilledWorker:
        raise ConnectionError("one chunk killed every worker that tried it: they may be short of memory") from None
    except (CancelledError, distributed.comm.CommClosedError, distributed.client.ClosedClientError):
        raise ConnectionError("the connection to the Dask scheduler was lost") from None
    finally:
        if client.status == "running":
            client.cancel(futures)


def _await_result(arriving: "as_completed", client: "Client", wait: float) -> None:
    """Return when a chunk has ended. Say so if there is no worker, and give up after `wait` seconds without one."""
    checked, idle = time.monotonic(), 0.0
    while not arriving.has_ready():
        time.sleep(0.005)
        if (elapsed := time.monotonic() - checked) < _POLL_SECONDS:
            continue
        if client.status != "running":
            raise CancelledError
        checked, working = time.monotonic(), bool(client.nthreads())
        if not working and not idle:
            message = f"the Dask scheduler has no workers; waiting up to {wait:g} s for one to join"
            warnings.warn(message, CautionWarning, stacklevel=1)
        idle = 0.0 if working else idle + elapsed
        if idle > wait:
            raise ConnectionError(f"the Dask scheduler had no workers for {wait:g} s: start some")


def code_identity() -> str:
    """The version, and a hash of the source."""
    from .. import __version__

    return f"{__version__} ({SOURCE[:10]})"


def _checked_worker(expected: str) -> Callable:
    # A nested function is sent by value, so it runs as written here even on a worker with another jaxcens.
    def chunk(task: tuple[int, int, int], study: bytes) -> list:
        try:
            from jaxcens.studies import cluster

            found = cluster.code_identity()
        except (ImportError, AttributeError):
            found = "in another release, or not at all"
        if found != expected:
            raise ValueError(f"a worker has jaxcens {found}, but this process has {expected}: install the same on all")
        return cluster.compute(*task, study)

    return chunk


def compute(scenario: int, start: int, stop: int, study: bytes) -> list[Sums]:
    configure()
    return _cell(study, scenario).sums(start, stop)


@functools.lru_cache(maxsize=64)
def _cell(packed: bytes, number: int) -> Cell:
    study, probes = _unpacked(packed)
    cell = Cell(study, number)
    if not same_probe(cell.probe(), probes[number]):
        raise ValueError("a worker's first replicates differ from this process's: give all the same code and JAX")
    return cell


@functools.lru_cache(maxsize=2)
def _unpacked(study: bytes) -> tuple[Study, dict[int, list]]:
    """Unpickle the study and its probes once per worker, so that its functions keep their identity and compile once."""
    import cloudpickle

    return cloudpickle.loads(study)

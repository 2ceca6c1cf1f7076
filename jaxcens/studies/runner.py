"""Run a study chunk by chunk, here or on a Dask cluster, and resume it from its folder."""

import itertools
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from ..config import require_float64
from ..notes import Note
from ..numerics import checks
from ..table import Table
from .cell import Cell
from .cluster import on_cluster
from .fingerprint import fingerprint
from .intervals import measures_of, troubles
from .measures import Sums, measures
from .resuming import check_identity, check_results
from .store import Folder, Manifest, Task
from .study import Study

if TYPE_CHECKING:
    from distributed import Client

MOST_CHUNKS = 10**6
MOST_IN_A_CHUNK = 10**7
_UNITS_IN_A_CHUNK = 5_000_000
"""The default number of simulated units in a chunk. That is seconds of work, so a stopped run loses little."""
_COMPILED_AHEAD = 16
"""The number of scenarios that are compiled in parallel at the start. Their programs must all fit in the cache."""
_RESUMABLE = "The finished chunks are kept in {}: run the study again to resume"


def run_study(
    study: Study,
    out: str | os.PathLike[str] | None = None,
    *,
    chunk: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
    wait: float = 600,
) -> Table:
    """Bias, variance, MSE, coverage and failure rate, each with its Monte Carlo standard error.

    The table has a row for each scenario, estimator and parameter. All but the failure rate are over the
    fits that succeeded. It does not depend, beyond rounding, on the chunks, the devices or the workers.

    Args:
        study: what to run.
        out: a folder for the finished chunks and results.csv. Run again with the same one to resume.
        chunk: replicates in each chunk. A folder keeps the size that it began with.
        client: a `dask.distributed.Client`, whose workers compute the chunks.
        progress: show a progress bar on standard error.
        wait: how many seconds to wait while the cluster has no worker.

    Returns:
        A `Table` with the labels of the scenario and the estimator, and the columns parameter, true, replicates, bias,
        variance, mse, coverage and failure_rate. Each of the last five has its standard error in a column that ends
        in `_se`. With the study's `intervals` there are rows for each `interval`, and also the columns too_high,
        too_low, length, interval_failure_rate, and with `null` the power.

    >>> study = jc.Study(jc.Exponential(), jc.Population(jc.Exponential().at([0.0])), 10, [jc.MLE()], replicates=200)
    >>> jc.run_study(study)["mse"].round(1).tolist()  # about 1 / n
    [0.1]
    """
    from rich.console import Console
    from rich.progress import track

    require_float64()
    chunk = _chunk_size(study, chunk)
    cells = [Cell(study, number, chunk) for number in range(len(study.scenarios))]
    folder = None if out is None else Folder(out)
    manifest, done, notes = _manifest(study, cells, chunk), dict[Task, list[Sums]](), tuple[str, ...]()
    if client is None and not (folder and folder.manifest()):
        for cell in cells[:_COMPILED_AHEAD]:
            cell.prepare()
    for method in study.intervals if not (folder and folder.manifest()) else ():
        if all(cell.refusal(method) for cell in cells):
            raise cast(ValueError, cells[0].refusal(method))
    if folder:
        # Of two studies that start together, one claims the folder, and the other finds it taken.
        manifest = folder.manifest() or folder.claim({**manifest, "probe": [cell.probe() for cell in cells]})
        check_identity(folder.path, manifest, study)
        done = _finished(folder, manifest)
        notes = check_results(folder.path, manifest, cells, finished=len(done) == len(_tasks(manifest)))
    pending = [task for task in _tasks(manifest) if task not in done]
    results: Iterator[tuple[Task, list[Sums]]] = (
        (task, cells[task.scenario].sums(task.start, task.stop)) for task in pending
    )
    if client is not None and pending:
        results = on_cluster(
            client, cells, pending, checks.number(wait, "wait", lambda v: v >= 0, "a number of seconds")
        )
    total, console = len(done) + len(pending), Console(stderr=True)
    try:
        for task, sums in track(
            results, "Chunks", total, len(done), console=console, transient=True, disable=not progress
        ):
            done[task] = sums
            if folder:
                folder.write_chunk(manifest["study"], task, sums)
    except (KeyboardInterrupt, ConnectionError) as stop:
        if folder:
            stop.add_note(_RESUMABLE.format(folder.path))
        raise
    table = _table(manifest, done)
    if folder and (file := folder.write_results(table.to_csv())).name != "results.csv":
        notes += (Note("other_file", f"results.csv has been changed, so these results are in {file.name}"),)
    return Table(table.rows, table.title, (*table.notes, *notes))


def read_study(out: str | os.PathLike[str]) -> Table:
    """The results in a study's folder, from the chunks that are finished so far.

    Args:
        out: the folder that was given to `run_study`.

    Returns:
        A `Table` like that of `run_study`. A note says how many chunks are not finished, if any.

    >>> import tempfile
    >>> study = jc.Study(jc.Exponential(), jc.Population(jc.Exponential().at([0.0])), 10, [jc.MLE()], replicates=200)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jc.run_study(study, folder).rows == jc.read_study(folder).rows
    True
    """
    folder = Folder(out)
    manifest = folder.manifest()
    if manifest is None:
        raise ValueError(f"{out} holds no study")
    return _table(manifest, _finished(folder, manifest))


def _chunk_size(study: Study, chunk: int | None) -> int:
    largest = max(scenario.n for scenario in study.scenarios)
    chunk = checks.whole(np.clip(_UNITS_IN_A_CHUNK // largest, 100, 100_000) if chunk is None else chunk, "chunk", 1)
    checks.whole(min(chunk, study.replicates), "chunk", 1, MOST_IN_A_CHUNK)
    chunks = len(study.scenarios) * -(-study.replicates // chunk)
    if chunks > MOST_CHUNKS:
        raise ValueError(
            f"the study has {chunks:,} chunks, which is past the limit of {MOST_CHUNKS:,}: use larger ones"
        )
    return chunk


def _manifest(study: Study, cells: list[Cell], chunk: int) -> Manifest:
    manifest: Manifest = {
        "study": fingerprint(study),
        "name": study.name,
        "replicates": study.replicates,
        "chunk": chunk,
        "scenarios": [
            {
                "labels": dict(cell.scenario.labels),
                "estimators": [dict(labels) for labels, _ in cell.scenario.estimators],
                "revisions": [estimator.revision for _, estimator in cell.scenario.estimators],
                "truth": {name: float(value) for name, value in cell.truth.items()},
            }
            for cell in cells
        ],
    }
    if study.intervals:
        manifest["intervals"], manifest["tested"] = list(study.intervals), list(study.null or ())
    return manifest


def _tasks(manifest: Manifest) -> list[Task]:
    size, replicates = manifest["chunk"], manifest["replicates"]
    pairs = itertools.product(range(len(manifest["scenarios"])), range(0, replicates, size))
    return [Task(number, start, min(start + size, replicates)) for number, start in pairs]


def _finished(folder: Folder, manifest: Manifest) -> dict[Task, list[Sums]]:
    return {task: sums for task in _tasks(manifest) if (sums := folder.chunk(manifest["study"], task))}


def _table(manifest: Manifest, done: dict[Task, list[Sums]]) -> Table:
    labelled, values, notes, tested = [], [], list[Note](), manifest.get("tested")
    for number, group in itertools.groupby(sorted(done), lambda task: task.scenario):
        scenario, tasks = manifest["scenarios"][number], list(group)
        is_tested = [name in tested for name in scenario["truth"]] if tested else None
        replicates = sum(stop - start for _, start, stop in tasks)
        for k, own in enumerate(scenario["estimators"]):
            of_estimates = measures(chunks := [done[task][k] for task in tasks])
            for method in manifest.get("intervals") or [""]:
                labels, found = {**scenario["labels"], **own}, of_estimates
                if method:
                    counts, labels = [chunk["intervals"][method] for chunk in chunks], labels | {"interval": method}
                    found, where = (
                        found | measures_of(counts, is_tested),
                        ", ".join(f"{k} {v}" for k, v in labels.items()),
                    )
                    notes += [Note(kind, f"{where}: {text}") for kind, text in troubles(counts).items()]
                for j, (name, true) in enumerate(scenario["truth"].items()):
                    labelled.append(labels)
                    counted = {"parameter": name, "true": true, "replicates": replicates}
                    values.append(counted | {measure: float(column[j]) for measure, column in found.items()})
    columns = dict.fromkeys(Table(labelled).columns)
    missing = len(_tasks(manifest)) - len(done)
    notes += [Note("unfinished", f"{missing:,} chunk(s) are not finished", chunks=missing)] * bool(missing)
    return Table([columns | labels | row for labels, row in zip(labelled, values)], manifest["name"], tuple(notes))

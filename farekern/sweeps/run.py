"""Run what a sweep's file still lacks, and keep each batch as it finishes.

A batch whose worker dies runs again. One that keeps killing workers is split to find the point at
fault, and its other points, now solved alone, may differ in their last digits.
"""

import os
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from farekern import __version__
from farekern.errors import InputError, whole_number
from farekern.model.instance import Instance
from farekern.storage.atomic import StrPath
from farekern.support.cores import available_cores
from farekern.support.progress import Progress
from farekern.sweeps.batch import Batch
from farekern.sweeps.cluster import DaskPool, connected
from farekern.sweeps.columns import keys_given_text
from farekern.sweeps.identity import differences
from farekern.sweeps.interrupts import remembering_interrupts, stop_if_interrupted
from farekern.sweeps.plan import make_plan
from farekern.sweeps.pool import LocalPool
from farekern.sweeps.recorder import Recorder, recording
from farekern.sweeps.store import Row, read_sweep
from farekern.sweeps.work import failed_rows, warm_up
from farekern.sweeps.workers import Workers

# Workers that a batch may lose before it is split, and a lone point before it counts as failed.
MOST_DEATHS = 3


@dataclass(frozen=True)
class Summary:
    total: int
    kept: int  # rows that earlier runs had finished
    counts: Mapping[str, int]  # by status


def sweep(
    scenario: StrPath | Mapping[str, Any],
    output: StrPath,
    *,
    instances: Any = (),
    overrides: Mapping[str, Any] | None = None,
    vary: Any = None,
    points: Any = None,
    draws: Any = None,
    samples: int | None = None,
    seed: int = 0,
    models: Sequence[str] = (),
    tariffs: Sequence[str] = (),
    algorithm: str = "auto",
    workers: int | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> list[Row]:
    """Solve at every point, or evaluate if no model is named, and return a row for each.

    output    an SQLite file that keeps rows as they finish; the same call again resumes
    vary      each key's values: a list, or text as for --vary, such as "0:5e6:20"
    points    keys that move together: a CSV file, a list of dictionaries or a DataFrame
    draws     each key's distribution, such as "uniform(0.02,0.04)", for `samples` and `seed`
    workers   the most processes to use; by default one for each core
    threads   the most threads for each; workers × threads is held to the cores
    client    a Dask client or a scheduler's address, in place of this machine's cores
    progress  report on standard error

    These are crossed with `instances`, `tariffs` and `models` (docs/guides/sweeps.md). An empty
    cell is None. Workers do not run the caller's script, so it needs no `__main__` guard.
    """
    what = {
        "instances": instances,
        "overrides": overrides,
        "vary": vary,
        "points": points,
        "draws": draws,
        "samples": samples,
        "seed": seed,
        "models": models,
        "tariffs": tariffs,
        "algorithm": algorithm,
    }
    run_sweep(
        scenario, output, what, workers=workers, threads=threads, client=client, progress=progress
    )
    return read_sweep(output)


@remembering_interrupts()
def run_sweep(
    scenario: StrPath | Mapping[str, Any],
    output: StrPath,
    what: Mapping[str, Any],
    *,
    workers: int | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Summary:
    """Like `sweep`, but never holds all the rows. `what` has the keywords of `make_plan`."""
    workers = None if workers is None else whole_number("workers", workers)
    threads = None if threads is None else whole_number("threads", threads)
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"output must be a file name, not {output!r:.80}.")
    plan, instances = make_plan(scenario, **what)
    stop_if_interrupted()
    about = {"identity": plan.identity(), "columns": list(plan.columns), "total": len(plan)}
    about["notes"] = list(plan.notes)
    about["text_keys"] = keys_given_text(axis.columns for axis in plan.axes)
    with ExitStack() as stack:
        if client is not None:
            client = stack.enter_context(connected(client))
        tables = [file.path for file in plan.recipe.files.values()]
        inputs = _files([scenario, what.get("points"), what.get("instances"), tables])
        recorder = stack.enter_context(recording(output, about, inputs))
        plan = plan.as_begun(recorder.about)
        if changes := differences(recorder.about["identity"], plan.identity()):
            raise InputError(
                f"{output} holds a different sweep:\n"
                + "".join(f"  {change}\n" for change in changes)
                + "Undo the change to resume it, or write to another file."
            )
        kept = sum(recorder.counts().values())
        bar = stack.enter_context(Progress(len(plan), "points", done=kept, shown=progress))
        for note in plan.notes:
            bar.say(note)
        if kept < len(plan):
            if kept:
                bar.say(f"Resuming: {kept:,} of {len(plan):,} points are done.")
            if (begun_by := recorder.about["farekern_version"]) != __version__:
                bar.say(f"farekern {begun_by} began this sweep: the last digits may differ.")
            missing: Iterator[Batch] = (b for b in plan.batches() if not recorder.has(b.rows))
            pool: Workers
            if client is None:
                warm_up(plan, instances)
                first = list(islice(missing, available_cores()))
                missing = chain(first, missing)
                pool = _local_pool(instances, workers, threads, len(first), bar.say)
            else:
                pool = DaskPool(client, instances, workers, threads or 1, bar.say)
            with closing(pool):
                drive(missing, pool, recorder, bar)
        return Summary(len(plan), kept, recorder.counts())


def _files(sources: Iterable[Any]) -> Iterator[StrPath]:
    for source in sources:
        for item in source if isinstance(source, list | tuple) else [source]:
            if isinstance(item, str | os.PathLike):
                yield item


def divide_cores(
    cores: int, workers: int | None, threads: int | None, batches: int
) -> tuple[int, int]:
    """Return workers and threads whose product fits. Workers come first: they scale better."""
    workers = max(1, min(workers or cores // (threads or 1), cores, batches))
    return workers, min(threads or cores, cores // workers)


def _local_pool(
    instances: Mapping[str, Instance],
    workers: int | None,
    threads: int | None,
    batches: int,
    say: Callable[[str], None],
) -> LocalPool:
    cores = available_cores()
    shares = divide_cores(cores, workers, threads, batches)
    if (workers or 1) * (threads or 1) > cores:
        say(f"Cores available: {cores}. Using --workers {shares[0]} --threads {shares[1]}.")
    return LocalPool(instances, *shares, say)


def drive(batches: Iterator[Batch], pool: Workers, recorder: Recorder, bar: Progress) -> None:
    """Keep the pool full until every batch has its rows."""
    waiting = deque(islice(batches, 1))
    deaths: Counter[tuple[int, ...]] = Counter()
    in_flight = 0

    def fill() -> None:
        nonlocal in_flight
        while waiting and pool.has_room():
            pool.submit(waiting.popleft())
            in_flight += 1
            if not waiting:
                waiting.extend(islice(batches, 1))

    while waiting or in_flight:
        stop_if_interrupted()
        fill()
        for outcome in pool.collect():
            in_flight -= 1
            batch, rows = outcome.batch, outcome.rows
            if rows is None:
                key = tuple(batch.rows)
                deaths[key] += bool(outcome.death)
                if deaths[key] < MOST_DEATHS:
                    waiting.append(batch)
                elif len(key) > 1:
                    waiting.extend(batch.split())
                else:
                    reason = f"Its worker died {MOST_DEATHS} times, last by: {outcome.death}."
                    rows = failed_rows(batch, reason)
            if rows is not None:
                bar.advance(recorder.add(rows))

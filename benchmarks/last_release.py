"""This checkout beside a release, in turns: python -m benchmarks.last_release [COMMIT [WORD]]

Each figure is this checkout's time over the release's, as the median of its rounds. A word, such
as Allocation, chooses the measures whose names begin with it.
"""

import io
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import psycopg

from benchmarks.filled import ADMIN_KEY, FilledTrial
from benchmarks.imports import HEADINGS, participants
from benchmarks.load import Timings
from plts.cli.child import child_service
from plts.files.writing import csv_chunks
from plts.store.embedded import EmbeddedPostgres

LAST_RELEASE = "b4e573e"
ROOT = Path(__file__).resolve().parents[1]
FILE_ROWS = 20_000


def compare(name: str, trials: list[FilledTrial], rounds: int, seconds: Callable) -> None:
    """`seconds(trial)` times one round. Who goes first changes each round."""
    if not name.startswith(tuple(sys.argv[2:]) or ""):
        return
    times: list[list[float]] = [[], []]
    for round_ in range(rounds):
        for side in (0, 1) if round_ % 2 else (1, 0):
            times[side].append(seconds(trials[side]))
    ratio = statistics.median(new / old for old, new in zip(*times, strict=True))
    old, new = (1000 * statistics.median(one) for one in times)
    print(f"{name:<36}{ratio:5.2f}   ({new:,.1f} ms against {old:,.1f})", flush=True)


def timed(work: Callable, *arguments, **options) -> float:
    started = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - started


def allocations(clients: int, calls: int = 200) -> Callable:
    def seconds(trial: FilledTrial) -> float:
        timings = Timings()
        timings.allocate([trial.service.url] * clients, trial.key, trial.enrolled(calls))
        return timings.seconds / calls

    return seconds


def daily_look(trial: FilledTrial) -> float:
    trial.next_day()
    trial.report_an_infection()
    return allocations(1, calls=1)(trial)


def files(trials: list[FilledTrial]) -> None:
    data, made = b"".join(csv_chunks(HEADINGS, participants(FILE_ROWS))), {}

    def first_import(of: FilledTrial) -> float:
        made[of] = FilledTrial(of.service, f"import-{time.monotonic_ns()}", 20)
        return timed(made[of].client.import_file, data)

    def dry_run(of: FilledTrial) -> float:
        return timed(of.client.import_file, data, dry_run=True)

    compare("Import", trials, 3, first_import)
    compare("Import: dry run", trials, 3, dry_run)
    compare(
        "Import: the same file again",
        trials,
        3,
        lambda of: timed(made[of].client.import_file, data),
    )
    for table in ("participants", "spells"):
        compare(
            f"Import, then export of {table}",
            trials,
            5,
            lambda of, table=table: timed(made[of].client.export, table, io.BytesIO()),
        )


def main(commit: str = LAST_RELEASE) -> None:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="plts-bench-")))
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as source:
            source.extractall(scratch / "release", filter="data")
        postgres, trials = stack.enter_context(EmbeddedPostgres(scratch / "data")), []
        for name, code in (("release", scratch / "release"), ("checkout", ROOT)):
            with psycopg.connect(postgres.url(), autocommit=True) as connection:
                connection.execute(f"CREATE DATABASE {name}")
            settings = {
                "PLTS_DATABASE_URL": postgres.url(name),
                "PLTS_ADMIN_KEY": ADMIN_KEY,
                "PYTHONPATH": str(code / "app"),
            }
            service = stack.enter_context(child_service(settings, scratch / f"{name}.log"))
            service.wait_until_ready()
            trials.append(FilledTrial(service, name, 5, stopping={"efficacy_margin": 0.3}))
            trials[-1].fill(10_000)
        compare("Verification", trials, 5, lambda trial: timed(trial.client.verify))
        compare("Allocation, 1 client", trials, 61, allocations(1, calls=50))
        compare("Allocation, 16 clients", trials, 21, allocations(16))
        compare("Allocation with the daily look", trials, 31, daily_look)
        compare("Batch of 1,000", trials, 31, lambda trial: trial.batch_seconds(1000))
        files(trials)


if __name__ == "__main__":
    main(*sys.argv[1:2])

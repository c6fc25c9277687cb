"""Splits simulations into chunks of replicates, runs them anywhere, and joins the results."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from plts.design import Design
from plts.errors import InvalidInput, TooLarge, Unavailable
from plts.simulation.arguments import check_whole
from plts.simulation.engine.outcomes import Curves, Outcomes, join
from plts.simulation.engine.trials import Trials
from plts.simulation.results import DesignResult
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.scenario import Scenario

MAX_INFECTIONS = 5_000_000
_LARGEST_CHUNK = 500
_BYTES_IN_A_CHUNK = 300_000_000

# Long enough for a cluster that starts its workers once it has work.
_SECONDS_WITHOUT_WORKERS = 20


@dataclass(frozen=True)
class _Chunk:
    scenario: Scenario
    design: Design
    replicates: int
    seed: np.random.SeedSequence
    daily_coverage: bool


@dataclass(frozen=True)
class Runner:
    """How many replicates to play, from which seed, and where."""

    replicates: int
    seed: int
    jobs: int | None = 1
    scheduler: str | None = None
    daily_coverage: bool = False
    progress: Callable[[int, int], None] | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None:
            check_whole("jobs", self.jobs, 1, 4096)

    def play(self, runs: Sequence[tuple[Scenario, str]]) -> list[DesignResult]:
        """The result of each scenario under its named design."""
        chunks = [chunk for scenario, name in runs for chunk in self._chunks(scenario, name)]
        scheduler, progress = self.scheduler, self.progress or (lambda done, total: None)
        played = _on_dask(chunks, scheduler) if scheduler else _on_cores(chunks, self.jobs)
        return list(_gather(chunks, played, self.replicates, progress))

    def _chunks(self, scenario: Scenario, name: str) -> Iterator[_Chunk]:
        design, size = scenario.design(name), _chunk_size(scenario)
        for first in range(0, self.replicates, size):
            # A chunk's stream depends on its place alone: not on the worker, nor on other runs.
            seed = np.random.SeedSequence(self.seed, spawn_key=(first,))
            replicates = min(size, self.replicates - first)
            yield _Chunk(scenario, design, replicates, seed, self.daily_coverage)


def _chunk_size(scenario: Scenario) -> int:
    """As many replicates as share numpy's overheads well, within a bound on memory."""
    ground_truth = GroundTruth(scenario)
    infections = ground_truth.most_infections()
    if infections > MAX_INFECTIONS:
        raise TooLarge(
            f"A trial could have {infections:,.0f} infections, and the limit is "
            f"{MAX_INFECTIONS:,}: lower participants or hazard.",
            field="participants",
        )
    arms = len(scenario.arms)
    groups = int(np.minimum(ground_truth.arrivals, arms).sum())
    leaving = -np.expm1(np.log1p(-scenario.dropout) * scenario.days) * scenario.participants
    # Bytes, roughly: of the groups, the withdrawals, the risk sets and the confidence sequences.
    size = 20 * groups + 8 * min(leaving, groups * scenario.days) + 50 * infections * arms
    size += 512 * arms**2 + 32 * arms**3
    return int(np.clip(_BYTES_IN_A_CHUNK // size, 1, _LARGEST_CHUNK))


def _gather(
    chunks: list[_Chunk],
    played: Iterator[tuple[Outcomes, Curves]],
    replicates: int,
    progress: Callable[[int, int], None],
) -> Iterator[DesignResult]:
    """Add up the chunks in their own order, so that even the rounding is the same on every run."""
    done, total = 0, sum(chunk.replicates for chunk in chunks)
    parts: list[Outcomes] = []
    means: dict[str, np.ndarray] = {}
    progress(done, total)
    for chunk, (outcomes, curves) in zip(chunks, played, strict=True):
        parts.append(outcomes)
        for name, curve in vars(curves).items():
            means[name] = means.get(name, 0) + curve * (chunk.replicates / replicates)
        done += chunk.replicates
        progress(done, total)
        if done % replicates == 0:
            yield DesignResult(chunk.scenario, chunk.design, join(parts), Curves(**means))
            parts, means = [], {}


def _play(chunk: _Chunk) -> tuple[Outcomes, Curves]:
    # The matrices are tiny, so BLAS threads would only contend with the other workers.
    with threadpool_limits(1):
        return Trials(
            GroundTruth(chunk.scenario),
            chunk.design,
            chunk.replicates,
            np.random.default_rng(chunk.seed),
            daily_coverage=chunk.daily_coverage,
        ).run()


def _on_cores(chunks: list[_Chunk], jobs: int | None) -> Iterator[tuple[Outcomes, Curves]]:
    workers = min(jobs or joblib.cpu_count(), len(chunks))
    parallel = joblib.Parallel(n_jobs=workers, return_as="generator", batch_size=1)
    yield from parallel(joblib.delayed(_play)(chunk) for chunk in chunks)


def _on_dask(chunks: list[_Chunk], scheduler: str) -> Iterator[tuple[Outcomes, Curves]]:
    try:
        from distributed import Client
    except ImportError:
        raise InvalidInput("A scheduler needs Dask: pip install 'plts[dask]'.") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise Unavailable(
            f"No Dask scheduler answers at {scheduler} ({error}): check its address."
        ) from None
    with client:
        futures = client.map(_play, chunks, pure=False)[::-1]
        idle_since = time.monotonic()
        while futures:
            try:
                played = futures[-1].result(timeout=1)
            except TimeoutError:
                if client.nthreads():  # type: ignore[no-untyped-call]
                    idle_since = time.monotonic()
                elif time.monotonic() - idle_since > _SECONDS_WITHOUT_WORKERS:
                    raise Unavailable(
                        f"The Dask cluster at {scheduler} has had no workers for "
                        f"{_SECONDS_WITHOUT_WORKERS} seconds: start some, or use no scheduler."
                    ) from None
            else:
                futures.pop()
                idle_since = time.monotonic()
                yield played

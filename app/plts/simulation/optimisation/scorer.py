"""Simulates batches of designs in every scenario, each batch on a seed of its own."""

from collections.abc import Callable, Sequence

import numpy as np

from plts.simulation.chunks import Runner
from plts.simulation.optimisation.protocol import Fields, Protocol
from plts.simulation.optimisation.scores import Sample, Score


class Scorer:
    """Runs a search's simulations, and counts them for one progress bar."""

    def __init__(
        self,
        seed: int,
        jobs: int | None,
        scheduler: str | None,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._seeds = np.random.default_rng([seed, 0])
        self._jobs, self._scheduler = jobs, scheduler
        self._progress = progress or (lambda done, total: None)
        self._done = self._expected = 0
        self.last_seed = seed

    def expect(self, trials: int) -> None:
        """Say how many more trials are to come, at most."""
        self._expected = self._done + trials

    def score(self, runs: Sequence[tuple[Protocol, Fields]], replicates: int) -> list[Score]:
        """Each design's score in its protocol's scenarios. One given twice is simulated once."""
        self.last_seed = int(self._seeds.integers(2**32))
        distinct = [run for place, run in enumerate(runs) if run not in runs[:place]]
        plays = [
            (scenario, protocol.source)
            for protocol, fields in distinct
            for scenario in protocol.scenarios_with(fields)
        ]
        runner = Runner(
            replicates,
            self.last_seed,
            self._jobs,
            self._scheduler,
            progress=lambda done, _: self._progress(self._done + done, self._expected),
        )
        results = iter(runner.play(plays))
        self._done += replicates * len(plays)
        scores = [
            Score(
                {
                    scenario.name: Sample.of(next(results), provable=theta is not None)
                    for scenario, theta in zip(protocol.scenarios, protocol.best_theta, strict=True)
                }
            )
            for protocol, _ in distinct
        ]
        return [scores[distinct.index(run)] for run in runs]

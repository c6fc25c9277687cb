"""What the recommended design's look and a trial's holds cost: python -m benchmarks.looks_and_holds

Each figure is one trial's time over another's, in turns, as the median of its rounds.
"""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.filled import FilledTrial, worker
from benchmarks.last_release import allocations, compare, daily_look
from plts.design import RECOMMENDED
from plts.store.embedded import EmbeddedPostgres

SMALL, LARGE = 3_000, 30_000
HOLDS = 200


def main() -> None:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="plts-bench-")))
        postgres = stack.enter_context(EmbeddedPostgres(scratch / "data"))
        service = stack.enter_context(worker(postgres.url(), scratch / "log"))

        def filled(name: str, participants: int, **rules: object) -> FilledTrial:
            design = RECOMMENDED | {"stopping": {"efficacy_margin": 0.3, **rules}}
            trial = FilledTrial(service, name, 5, **design, update="cohort")
            trial.fill(participants)
            return trial

        planned = {"planned_cases": 200, "spending": "pocock"}
        plain, with_plan = filled("plain", LARGE), filled("planned", LARGE, **planned)
        compare("Look: planned test, against none", [plain, with_plan], 21, daily_look)
        watched = filled("harm", LARGE, **planned, harm_alpha=0.05)
        compare("Look: with harm, against without", [with_plan, watched], 21, daily_look)
        # Ten times the people and the same cases, so that only the participants differ.
        small, crowded = (filled(name, SMALL, **planned, harm_alpha=0.05) for name in "ab")
        for _ in range((LARGE - SMALL) // 1000):
            crowded.client.allocate_many(crowded.arrivals(1000))
        compare("Look: ten times the participants", [small, crowded], 21, daily_look)
        free, held = filled("free", SMALL), filled("held", SMALL)
        for who in held.enrolled(HOLDS):
            held.client.place_hold(reason="Benchmark", participant_id=who)
        compare(f"Allocation: {HOLDS} holds, against none", [free, held], 61, allocations(1, 50))


if __name__ == "__main__":
    main()

"""The fields of a design that change a real trial's results, but not a simulation's."""

from collections.abc import Iterator

from plts.design import Design

# Each with what the simulator does instead.
IGNORED = {
    "resolution": "it works in whole days",
    "target_variants": "every infection counts",
    "dose_days": "everyone has every dose, and the scenario's onset_days says when they protect",
    "dose_window_days": "every dose is on time",
    "stopped_dosing": "the arm is only closed",
    "stopping.confirm": "an arm closes on the day that its rule is met",
}


def notes_on(name: str, design: Design) -> Iterator[str]:
    """A sentence for each ignored field that the design sets."""
    given = design.model_dump(exclude_defaults=True)
    fields = {*given, *(f"stopping.{field}" for field in given.get("stopping", ()))}
    for field, instead in IGNORED.items():
        if field in fields:
            yield f"The simulator ignores designs.{name}.{field}: {instead}."

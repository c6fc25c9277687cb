"""The fields of a design that change a real trial's results, but not a simulation's."""

from collections.abc import Iterator

from plts.design import Design

# Each with what the simulator does instead.
IGNORED = {
    "resolution": "it works in whole days",
    "target_variants": "every infection counts",
    "dose_days": "the scenario's onset_days says when the doses protect, counted from allocation",
    "dose_window_days": "every dose is on time",
    "dose_gaps": "every dose is on time",
    "crossover_suspended": "crossover is never suspended",
    "primary.subgroup": "everyone counts",
    "primary.untyped": "every infection counts",
    "stopped_dosing": "the arm is only closed",
    "held_arms": "the arm is closed for the whole trial",
    "stopping.confirm": "an arm closes on the day that its rule is met",
}


def notes_on(name: str, design: Design) -> Iterator[str]:
    """A sentence for each ignored field that the design sets."""
    given = design.model_dump(exclude_defaults=True)
    parts = ("primary", "stopping")
    fields = {*given, *(f"{part}.{field}" for part in parts for field in given.get(part, ()))}
    if given.get("primary", {}).get("population") == "per_protocol":
        fields.discard("dose_days")  # the endpoint counts from the last of them
    for field, instead in IGNORED.items():
        if field in fields:
            yield f"The simulator ignores designs.{name}.{field}: {instead}."

"""The recommended design and the two ordinary trials that it is judged beside."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from plts.design import RECOMMENDED

STANDARD_DESIGNS = ("ordinary", "drop_losers", "recommended")


def standard_design(name: str, scenario: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of one of `STANDARD_DESIGNS`, without `arms`, for a scenario's keys.

    All three have the same test, rule for harm, closing of the control and crossover, so that they
    differ only in how they allocate. They take the scenario's `onset_days` and `follow_up_days`.
    """
    fields = deepcopy(RECOMMENDED)
    fields |= {key: scenario[key] for key in ("onset_days", "follow_up_days") if scenario.get(key)}
    if name != "recommended":
        fields["policy"] = "rct"
        del fields["control_share"]
    if name == "drop_losers":
        fields["stopping"]["unlikely_best"] = 0.005
        fields["stopping"]["close"].append("unlikely_best")
    return fields

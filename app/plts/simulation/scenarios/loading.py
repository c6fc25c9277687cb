"""Finds and reads scenario files, and spells out their shorthands."""

import math
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard

from plts.contract.validation import parse_toml
from plts.errors import InvalidInput
from plts.files.toml_reader import read_keys
from plts.simulation.scenarios.hazard_file import read_hazard
from plts.simulation.scenarios.scenario import MAX_DAYS, Scenario
from plts.simulation.scenarios.standard_designs import STANDARD_DESIGNS, standard_design

ScenarioSource = str | PathLike[str] | Mapping[str, Any] | Scenario

_BUILT_IN = Path(__file__).parent / "built_in"
# A scenario's keys, but for "variant", which is a likely name for an updated vaccine.
_NO_ARM_NAMES = {"days", *Scenario.model_fields} - {"variant"}


def built_in_scenarios() -> list[str]:
    """The names of the scenarios that ship with plts."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_scenario(source: ScenarioSource) -> Scenario:
    """Load a scenario by its built-in name, its TOML file's path, or a mapping of its keys."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return parse_toml(Scenario, _spell_out(source, Path()))
    path = _BUILT_IN / f"{source}.toml" if source in built_in_scenarios() else Path(source)
    return parse_toml(Scenario, _spell_out({"name": path.stem} | _read(path), path.parent))


def with_standard_designs(scenario: Scenario, wanted: Iterable[str] = STANDARD_DESIGNS) -> Scenario:
    """The scenario with the standard designs added, if it lacks one of them that is `wanted`.

    A design of its own keeps its name, even a standard one.
    """
    if set(wanted).intersection(STANDARD_DESIGNS) <= set(scenario.designs):
        return scenario
    added = {
        name: {"arms": scenario.arms, **standard_design(name, dict(scenario))}
        for name in STANDARD_DESIGNS
        if name not in scenario.designs
    }
    return scenario.revise(designs=added | scenario.designs)


def _read(path: Path) -> dict[str, Any]:
    try:
        return read_keys(path.read_bytes(), str(path))
    except OSError as error:
        raise InvalidInput(
            f"The scenario {path} cannot be read ({error.strerror}): give a TOML file's path, or "
            f"one of {', '.join(built_in_scenarios())}."
        ) from None


def _spell_out(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Expand a scenario's shorthands.

    Whatever is not a well-formed shorthand passes through, for the validator to name.
    """
    keys = dict(given)
    if "ve" in keys:
        if "theta" in keys:
            raise InvalidInput("ve and theta both give the truth: keep one.", field="ve")
        keys["theta"] = _theta_of(keys.pop("ve"))
    if not isinstance(keys.get("theta"), Mapping) or len(keys["theta"]) < 2:
        raise InvalidInput(
            "theta needs two arms or more: add a table [theta] or [ve], control first.",
            field="theta",
        )
    arms = list(keys["theta"])
    # In TOML, a key written below [theta] falls into it, and would pass for an arm.
    if stray := [arm for arm in arms if arm in _NO_ARM_NAMES]:
        raise InvalidInput(
            f"{stray[0]} is among the arms: move it above the file's first table.", field=stray[0]
        )
    _spell_out_hazards(keys, folder)
    if _is_number(half_life := keys.get("waning_half_life")):
        keys["waning_half_life"] = dict.fromkeys(arms[1:], half_life)
    if _is_number(delay := keys.get("reporting_delay")):
        keys["reporting_delay"] = [0] * _whole_days(delay, "reporting_delay", 0) + [1]
    designs = keys.get("designs") or {name: {"based_on": name} for name in STANDARD_DESIGNS}
    if isinstance(designs, Mapping):
        designs = {
            name: {"arms": arms, **_with_base(name, design, keys)}
            if isinstance(design, Mapping)
            else design
            for name, design in designs.items()
        }
    return keys | {"designs": designs}


def _with_base(name: str, design: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """A design's fields, laid over those of the standard design that its `based_on` names."""
    own = dict(design)
    if "based_on" not in own:
        return own
    if (based_on := own.pop("based_on")) not in STANDARD_DESIGNS:
        raise InvalidInput(
            f"designs.{name}.based_on must be one of {', '.join(STANDARD_DESIGNS)}, not "
            f"{based_on!r}.",
            field=f"designs.{name}.based_on",
        )
    base = standard_design(based_on, keys)
    if isinstance(own.get("stopping"), Mapping):
        own["stopping"] = {**base["stopping"], **own["stopping"]}
    return base | own


def _theta_of(efficacies: object) -> object:
    if not isinstance(efficacies, Mapping):
        return efficacies
    for position, (arm, ve) in enumerate(efficacies.items()):
        if position == 0 and ve != 0:
            raise InvalidInput(f"ve.{arm} must be 0: the first arm is the control.", field="ve")
        if not _is_number(ve) or not -100 <= ve <= 0.999999:
            raise InvalidInput(
                f"ve.{arm} must be a fraction below 1, such as 0.95 for 95%, not {ve!r}.",
                field=f"ve.{arm}",
            )
    return {arm: 0.0 - math.log1p(-ve) for arm, ve in efficacies.items()}


def _spell_out_hazards(keys: dict[str, Any], folder: Path) -> None:
    days = _whole_days(keys.pop("days"), "days", 1) if "days" in keys else None
    if "hazard" not in keys:
        return
    keys["curves_read"] = read = list[str]()
    keys["hazard"] = _daily(keys["hazard"], "hazard", folder, days, read)
    if not isinstance(keys["hazard"], list | tuple):
        return
    held = len(keys["hazard"])
    if days not in (None, held):
        raise InvalidInput(f"days is {days} but hazard has {held}: remove days.", field="days")
    if isinstance(keys.get("sites"), Mapping):
        keys["sites"] = sites = dict(keys["sites"])
        for name, site in sites.items():
            if isinstance(site, Mapping) and "hazard" in site:
                hazard = _daily(site["hazard"], f"sites.{name}.hazard", folder, held, read)
                sites[name] = {**site, "hazard": hazard}


def _daily(hazard: object, key: str, folder: Path, days: int | None, read: list[str]) -> Any:
    """One number for each day, from a file's table, a built-in scenario's name or a constant."""
    if isinstance(hazard, Mapping):
        rates, account = read_hazard(hazard, key, folder, days)
        read.append(account)
        return rates
    if isinstance(hazard, str):
        if hazard not in built_in_scenarios():
            raise InvalidInput(
                f'{key} names no built-in scenario: use "covid", a list of numbers, or a table '
                "with file and population.",
                field=key,
            )
        return load_scenario(hazard).hazard[:days]
    if _is_number(hazard):
        if days is None:
            raise InvalidInput(f"{key} is one number: add days, the trial's length.", field="days")
        return [hazard] * days
    return hazard


def _whole_days(value: object, key: str, least: int) -> int:
    if type(value) is not int or not least <= value <= MAX_DAYS - 1 + least:
        raise InvalidInput(
            f"{key} must be a whole number from {least} to {MAX_DAYS - 1 + least}, not {value!r}.",
            field=key,
        )
    return value


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)

"""Checks of the numbers that a simulation or a replay is given."""

import secrets

import numpy as np

from plts.errors import InvalidInput


def choose_seed(seed: int | None) -> int:
    """The given seed, checked, or a fresh one."""
    if seed is None:
        return secrets.randbits(32)
    check_whole("seed", seed, 0, 2**64 - 1)
    return int(seed)


def check_whole(name: str, value: object, least: int, most: int) -> None:
    """Refuse anything but a whole number in the range."""
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InvalidInput(
            f"{name} must be a whole number from {least} to {most:,}, not {value!r}.", field=name
        )

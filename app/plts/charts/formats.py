"""How numbers and dates are written, in pages and in the terminal."""

from datetime import date, datetime, time


def count(number: int, noun: str = "") -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}" if noun else f"{number:,}"


def percent(share: float) -> str:
    """Write a share as a percentage. Never rounds to a certainty that the number does not hold."""
    if 0.9995 <= share < 1:
        return ">99.9%"
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def efficacy(ve: float | None) -> str:
    """Write an efficacy as a percentage. Efficacy has no lower limit, and None is unbounded."""
    if ve is None:
        return "\N{MINUS SIGN}∞"
    text = "<-999%" if ve < -9.99 else percent(ve) if ve > 0.5 else f"{ve:z.1%}"
    return text.replace("-", "\N{MINUS SIGN}")


def as_set(share: float) -> str:
    """Write a percentage that someone chose, such as a margin, with no more digits than it has."""
    return f"{100 * share:zg}%".replace("-", "\N{MINUS SIGN}")


def probability(chance: float) -> str:
    """Write a p-value or an amount of alpha. A tiny one is never rounded to 0."""
    return f"{chance:.1e}" if 0 < chance < 0.0001 else f"{chance:.5f}"


def when(moment: date) -> str:
    """Write a date or time.

    The month by name, so that no reader takes it for the day. Midnight is the date alone.
    """
    day = f"{moment.day} {moment:%b %Y}"
    timed = isinstance(moment, datetime) and moment.time() != time()
    return f"{day}, {moment:%H:%M}" if timed else day

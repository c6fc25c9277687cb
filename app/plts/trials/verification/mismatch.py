"""A finding of verification."""

import struct

# What a record that was rewritten into nonsense raises. It is a finding, not a crash.
MALFORMED = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, struct.error)


class Mismatch(Exception):
    """A record that disagrees with the others."""


def expect(holds: object, otherwise: str) -> None:
    if not holds:
        raise Mismatch(otherwise)

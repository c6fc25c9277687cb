"""What a use case that writes gives back: its reply, whether it was new, and its warnings."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from plts.contract.replies import WarningDetail, WarningReply
from plts.errors import Fault

Reply = TypeVar("Reply")


class Written(NamedTuple, Generic[Reply]):
    """`created` is false for an exact repeat."""

    reply: Reply
    created: bool
    warnings: Sequence[Fault] = ()


def with_warnings(reply: Reply, warnings: Sequence[Fault]) -> Reply:
    if warnings and isinstance(reply, WarningReply):
        return reply.model_copy(update={"warnings": [*map(WarningDetail.of, warnings)]})
    return reply

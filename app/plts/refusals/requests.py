"""Refusals of a request's form, and of a service that cannot answer now."""

from enum import unique

from plts.errors import InvalidInput, NotFound, TooLarge, Unavailable
from plts.refusals.catalogue import Refusal


@unique
class RequestRefusal(Refusal):
    unknown_route = (NotFound, "No such route: /docs lists them.")
    wrong_method = (
        InvalidInput,
        "The route does not take this method: /docs lists those that it does.",
    )
    unreadable_body = (InvalidInput, "The body cannot be read: send UTF-8 JSON.")
    invalid_json = (InvalidInput, "The body is not valid JSON: see character {position}.")
    body_too_large = (
        TooLarge,
        "The body is above the limit of {mebibytes:g} MiB: send it in parts.",
    )
    batch_too_large = (
        TooLarge,
        "The batch is above the limit of {most:,} items: send it in parts.",
    )
    unknown_parameter = (InvalidInput, "Unknown query parameter; this route takes: {known}.")
    repeated_parameter = (InvalidInput, "{subject} is given twice: give it once.")

    # A single value.
    missing_field = (InvalidInput, "{subject} is needed.")
    unknown_field = (InvalidInput, "{subject} is not a known field: check its spelling.")
    wrong_pattern = (InvalidInput, "{subject} must match pattern {pattern!r}.")
    invalid_value = (InvalidInput, "{subject} {problem}.")
    invalid_head = (InvalidInput, "head must be NUMBER:HASH, as GET /audit/head gives it.", "head")

    # Nothing is wrong with the request.
    service_busy = (Unavailable, "The service is busy. {do[repeat]}.")
    trial_busy = (Unavailable, "The trial is busy. {do[repeat]}.")
    database_unreachable = (
        Unavailable,
        "The database cannot be reached. {do[repeat]}: a repeat is safe.",
    )
    database_full = (
        Unavailable,
        "The database's disk is full. Tell the operator. {do[repeat]}: a repeat is safe.",
    )
    database_read_only = (
        Unavailable,
        "The database is read-only, so nothing was saved. Tell the operator. {do[repeat]}.",
    )
    database_failed_over = (
        Unavailable,
        "The database has just failed over, and plts is making its trials safe. {do[repeat]}.",
    )
    standby_away = (
        Unavailable,
        "The database's synchronous standby does not answer, so nothing can be saved. In an "
        "emergency, the operator can unblind with `plts unblind`.",
    )
    too_many_downloads = (
        Unavailable,
        "This key has {most} downloads under way: finish or cancel one. {do[repeat]}.",
    )
    service_failed = (
        Unavailable,
        "The service failed. Give the operator the request ID {request_id}.",
    )

"""Every table's columns, declared once. All queries take their columns from here.

Those of a participant's tables follow the record's fields. The migrations build the schema, with
its checks, indexes and triggers; a test holds the two alike.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from sqlalchemy import (
    ARRAY,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Double,
    Integer,
    LargeBinary,
    MetaData,
    Numeric,
    SmallInteger,
    Table,
    Text,
)
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.types import TypeEngine

from plts.records.fields import Field, fields_of
from plts.records.hold import Hold
from plts.records.participant import OWN_FIELDS, AdverseEvent, Allocation, Dose, Infection

SCHEMA = MetaData()

Kind = type[TypeEngine[Any]] | TypeEngine[Any]
Instant = DateTime(timezone=True)
# Compared byte by byte, so that no change of the host's locale can corrupt an index.
Id = Text(collation="C")


def _key(name: str, kind: Kind) -> Column[Any]:
    return Column(name, kind, primary_key=True)


def _needed(name: str, kind: Kind, *, key: str | None = None) -> Column[Any]:
    return Column(name, kind, nullable=False, key=key)


def _optional(name: str, kind: Kind) -> Column[Any]:
    return Column(name, kind)


def _of_a_trial(name: str, *columns: Column[Any]) -> Table:
    return Table(name, SCHEMA, _key("trial", Integer), *columns)


_KINDS: dict[type, Kind] = {
    str: Text,
    int: Integer,
    float: Double,
    bool: Boolean,
    datetime: Instant,
    dict: JSONB(none_as_null=True),
}


def _columns_of(
    fields: Iterable[Field], key: tuple[str, ...] = (), **kinds: Kind
) -> list[Column[Any]]:
    """A column for each field. `kinds` names those whose type is not the usual one."""
    return [
        Column(
            one.name,
            kinds.get(one.name) or _KINDS[one.type],
            primary_key=one.name in key,
            nullable=one.nullable,
        )
        for one in fields
    ]


def _of_a_participant(name: str, *columns: Column[Any]) -> Table:
    return _of_a_trial(name, _key("participant_id", Id), *columns)


def columns_named(table: Table, names: Iterable[str]) -> list[Column[Any]]:
    """In the order given, as of a record's fields. A name that is no column's raises KeyError."""
    return [table.c[name] for name in names]


trials = _of_a_trial(
    "trials",
    _needed("id", Id),
    _needed("secret", LargeBinary),
    _needed("created_at", Instant),
    _needed("status", Text),
    _needed("design", Text, key="design_json"),
    _needed("design_version", Integer),
    _needed("last_sequence", BigInteger),
    _needed("last_entry", BigInteger),
    _needed("head", Text),
    _needed("last_fit", Integer),
    _optional("fit", Text),
    _optional("last_case", BigInteger),
    _optional("last_look", Integer),
    _needed("allocated", ARRAY(BigInteger)),
    _needed("followed", ARRAY(BigInteger)),
    _optional("locked_at", Instant),
    _needed("randomised", BigInteger),
    _needed("register", Text),
    _optional("inherited", Text),
    _optional("lost_since", Instant),
    _optional("latest_further_case", BigInteger),
    _optional("final_day", Integer),
    _needed("holds", Text),
    _needed("duplicates", BigInteger),
)
server = Table(
    "server",
    SCHEMA,
    _key("only_row", Boolean),
    _needed("timeline", Integer),
    _needed("adopted_at", Instant),
    _needed("access_entries_at_upgrade", BigInteger),
)
retired_secrets = _of_a_trial("retired_secrets", _key("secret", LargeBinary))
designs = _of_a_trial(
    "designs",
    _key("version", Integer),
    _needed("design", Text),
    _optional("reason", Text),
    _needed("created_at", Instant),
)
keys = Table(
    "keys",
    SCHEMA,
    _key("id", Id),
    _needed("trial", Integer),
    _needed("hash", Id),
    _needed("name", Text),
    _needed("role", Text),
    _optional("site", Id),
    _needed("created_at", Instant),
    _optional("revoked_at", Instant),
    _optional("person", Id),
)

people = Table(
    "people",
    SCHEMA,
    _key("id", Id),
    _needed("email", Id),
    _needed("name", Text),
    _needed("administrator", Boolean),
    _needed("suspended", Boolean),
    _optional("password", Text),
    _optional("factor_secret", Text),
    _optional("factor_step", BigInteger),
    _needed("recovery_codes", ARRAY(Text)),
    _needed("links", JSONB),
)

access_log = Table(
    "access_log",
    SCHEMA,
    _key("number", BigInteger),
    _needed("at", Instant),
    _needed("action", Id),
    _needed("actor", Text),
    _optional("person", Id),
    _optional("trial_id", Id),
    _optional("detail", Text),
    _optional("address", Text),
    _optional("browser", Text),
    _optional("account", Text),
    _needed("hash", Text),
)

guesses = Table(
    "guesses", SCHEMA, _key("subject", Id), _needed("count", Integer), _needed("until", Instant)
)

uses = Table(
    "uses",
    SCHEMA,
    _key("holder", Id),
    _optional("used_at", Instant),
    _optional("notices_read_at", Instant),
)

notices = _of_a_trial(
    "notices",
    _key("entry", BigInteger),
    _key("place", Integer),
    _needed("at", Instant),
    _needed("kind", Id),
    _optional("site", Id),
    _optional("about", Text),
)

outbox = Table(
    "outbox",
    SCHEMA,
    _key("id", Id),
    _needed("person", Id),
    _needed("kind", Text),
    _optional("trial_id", Id),
    _needed("created_at", Instant),
    _needed("attempts", Integer),
    _needed("due_at", Instant),
    _optional("failure", Text),
)
sessions = Table(
    "sessions",
    SCHEMA,
    _key("hash", Id),
    _optional("key_hash", Id),
    _optional("person", Id),
    _needed("created_at", Instant),
    _needed("expires_at", Instant),
)
sites = _of_a_trial(
    "sites",
    _key("name", Id),
    _optional("timezone", Text),
    _optional("cap", Integer),
    _needed("paused", Boolean),
    _needed("registered", Boolean),
)
zones = _of_a_trial("zones", _key("name", Id), _needed("rules", LargeBinary))
participants = _of_a_trial(
    "participants",
    *_columns_of(OWN_FIELDS, ("participant_id",), participant_id=Id, site=Id, duplicate_of=Id),
    _needed("likeness", BigInteger),
)
doses = _of_a_participant(
    "doses",
    *_columns_of(
        fields_of(Dose), ("crossover", "number", "given_at"), number=SmallInteger, arm=SmallInteger
    ),
)
infections = _of_a_participant("infections", *_columns_of(fields_of(Infection), ("infected_at",)))
adverse_events = _of_a_participant(
    "adverse_events", *_columns_of(fields_of(AdverseEvent), ("began_at", "term"))
)
holds = _of_a_trial("holds", *_columns_of(fields_of(Hold), ("id",), id=Id))
allocations = _of_a_participant(
    "allocations",
    _key("crossover", Boolean),
    *_columns_of(
        fields_of(Allocation),
        arm=SmallInteger,
        probabilities=ARRAY(Double),
        sequence=BigInteger,
        code=Id,
    ),
)
fits = _of_a_trial(
    "fits",
    _key("number", Integer),
    _needed("fit", Text),
    _needed("fitted_at", Instant),
    _optional("period", Integer),
)
recommendations = _of_a_trial(
    "recommendations",
    _key("rule", Text),
    _key("arm", SmallInteger),
    _needed("day", Integer),
    _needed("recorded_at", Instant),
)
audit = _of_a_trial(
    "audit",
    _key("number", BigInteger),
    _needed("at", Instant),
    _needed("actor", Text),
    _needed("role", Text),
    _optional("key_id", Text),
    _needed("action", Id),
    _optional("participant_id", Id),
    _optional("old", Text),
    _optional("new", Text),
    _optional("reason", Text),
    _optional("sealed", Text),
    _needed("hash", Text),
)
# A large import's changes. They were all made by the actor, and at the time, of its audit `entry`.
import_entries = Table(
    "import_entries",
    SCHEMA,
    _key("batch", BigInteger),
    _key("number", BigInteger),
    _key("trial", Integer),
    _needed("action", Id),
    _needed("participant_id", Id),
    _optional("old", Text),
    _optional("new", Text),
    _optional("reason", Text),
    _optional("sealed", Text),
)
imports = _of_a_trial("imports", _key("batch", BigInteger), _needed("entry", BigInteger))

# Totals, kept in step with the records by the transaction that changes them. A large import has
# rows of its own, under its `batch`, so that no site waits for it. Only sums over batches matter.
risk_changes = _of_a_trial(
    "risk_changes",
    _key("endpoint", SmallInteger),
    _key("stratum", Id),
    _key("time", BigInteger),
    _key("arm", SmallInteger),
    _key("cohort", BigInteger),
    _key("batch", BigInteger),
    _needed("at_risk", BigInteger),
    _needed("entry_days", BigInteger),
    _needed("case_entry_days", BigInteger),
    _needed("cases", BigInteger),
    _needed("completions", BigInteger),
)
risk_tables = _of_a_trial(
    "risk_tables",
    _key("endpoint", SmallInteger),
    _key("cohort", BigInteger),
    _needed("strata", ARRAY(Text)),
    _needed("loss", ARRAY(Numeric)),
    _needed("cells", LargeBinary),
)
tallies = _of_a_trial(
    "tallies",
    _key("day", Integer),
    _key("site", Id),
    _key("measure", Id),
    _key("arm", SmallInteger),
    _key("batch", BigInteger),
    _needed("count", BigInteger),
)

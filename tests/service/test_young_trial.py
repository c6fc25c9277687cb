"""Postgres plans while a trial is small, and keeps its plans. They must still suit a large one."""

from collections import Counter
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import text

from plts.contract import requests
from plts.store.database import Database
from plts.store.migrate import migrate
from plts.trials import life_cycle
from plts.trials.access import ADMINISTRATOR, Caller
from plts.trials.ledger.transaction import ledger_in
from plts.trials.recording import corrections, doses, enrolment, infections
from plts.trials.recording.batches import write_batch, write_one
from tests.support.trials import ARMS, numbered

OFFICE = Caller("Statistician", "statistician", 1)
PAGES_READ = text("""
    SELECT relname, pg_stat_get_xact_blocks_fetched(oid) FROM pg_class
    WHERE relnamespace = 'public'::regnamespace""")
# Deeper trees add a page to each look-up. A scan of the large trial would add dozens.
MOST_GROWTH = 4


def arrival(who):
    return requests.NewEnrollment(
        participant_id=who, site="north", enrolled_at="2021-01-01", allocate=True
    )


def pages_read(connection, ids):
    """By table and index, for each kind of write about these people."""
    before = Counter(dict(connection.execute(PAGES_READ).all()))
    for who in ids:
        about = {"participant_id": who}
        for apply, request in (
            (enrolment.enrol, arrival(who)),
            (doses.report_dose, requests.NewDose(**about, number=1, given_at="2021-01-01")),
            (infections.report_infection, requests.NewInfection(**about, infected_at="2021-01-09")),
            (corrections.correct, requests.Correction(**about, retract="infection", reason="Lab")),
        ):
            with ledger_in(connection, OFFICE, 1) as ledger:
                apply(ledger, request)
    return Counter(dict(connection.execute(PAGES_READ).all())) - before


@pytest.mark.parametrize("analysed_at", [None, 0, 1, 100])
@pytest.mark.slow
def test_a_write_reads_no_more_once_the_trial_has_grown(new_database, analysed_at):
    url = new_database()
    with closing(Database(url)) as database, psycopg.connect(url, autocommit=True) as owner:
        migrate(database)
        design = requests.NewTrial(id="t", arms=ARMS, clock="replay", blinded=True)
        life_cycle.create_trial(database, ADMINISTRATOR, design)
        for who in numbered("early", analysed_at or 0):
            write_one(database, OFFICE, enrolment.enrol, arrival(who))
        if analysed_at is not None:
            owner.execute("VACUUM ANALYZE")
        with database.transaction() as connection:
            small = pages_read(connection, numbered("a", 12))
        write_batch(database, OFFICE, enrolment.enrol, [*map(arrival, numbered("many", 4000))])
        with database.transaction() as connection:
            large = pages_read(connection, numbered("z", 12))

    assert small["participants_pkey"] + small["participants"] > 0
    grown = {name: pages for name, pages in large.items() if pages > MOST_GROWTH * small[name] + 99}
    assert not grown, {name: (small[name], pages) for name, pages in grown.items()}

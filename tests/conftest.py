"""One real Postgres and one real service, which the tests share; each test makes its own trials."""

import os
import secrets

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import psycopg
import pytest
from hypothesis import settings

from plts.cli.child import child_service
from plts.store.embedded import EmbeddedPostgres
from tests.support.directories import scratch_directory
from tests.support.trials import ADMIN_KEY, Service

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def postgres():
    with scratch_directory() as directory, EmbeddedPostgres(directory) as server:
        yield server


@pytest.fixture(scope="session")
def new_database(postgres):
    """Makes an empty database and returns its URL."""

    def create():
        name = f"test_{secrets.token_hex(4)}"
        with psycopg.connect(postgres.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return postgres.url(name)

    return create


@pytest.fixture(scope="session")
def service(new_database, tmp_path_factory):
    """`plts serve` in a process of its own."""
    database_url = new_database()
    environment = {
        "PLTS_DATABASE_URL": database_url,
        "PLTS_ADMIN_KEY": ADMIN_KEY,
        "PLTS_FAILED_SIGN_INS_PER_MINUTE": "100000",
    }
    with child_service(environment, tmp_path_factory.mktemp("service") / "log") as child:
        child.wait_until_ready()
        with Service(child.url, database_url, child.log) as running:
            yield running


@pytest.fixture
def new_trial(service):
    """`new_trial(**design)`: a replay clock and three arms, unless the design says otherwise."""
    return service.new_trial


@pytest.fixture
def data_dir():
    """A directory for an embedded database."""
    with scratch_directory() as directory:
        yield directory / "data"

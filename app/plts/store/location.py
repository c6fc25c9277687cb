"""Finding the database that the settings name."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from plts.settings import Settings
from plts.store.capacity import require_sessions
from plts.store.database import Database
from plts.store.embedded import EmbeddedPostgres, require_database
from plts.store.migrate import require_current_format
from plts.store.old_primary import LatestPrimary


@contextmanager
def database_url(settings: Settings, *, serving: bool = False) -> Iterator[str]:
    """The URL to connect to. Only a service may make the embedded database, and it keeps it up."""
    if settings.database_url:
        url = settings.database_url.get_secret_value()
        require_sessions(url)
        yield url
        return
    if not serving:
        require_database(settings.data_dir)
    with EmbeddedPostgres(settings.data_dir) as server:
        if serving:
            server.keep_alive()
        yield server.url()


@contextmanager
def existing_database(settings: Settings, *, writing: bool = True) -> Iterator[Database]:
    """The database as it stands, whether or not a service is running on it."""
    primary = LatestPrimary(settings.data_dir) if settings.database_url else None
    with (
        database_url(settings) as url,
        closing(Database(url, primary=primary, standby=not writing)) as database,
    ):
        require_current_format(database)
        yield database

"""Alembic's entry point. `plts.store.migrate` supplies a locked connection in a transaction."""

from alembic import context

context.configure(connection=context.config.attributes["connection"])
context.run_migrations()

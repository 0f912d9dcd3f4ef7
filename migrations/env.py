"""Alembic's entry point. The caller hands over a connection, so no URL passes through a config parser."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()

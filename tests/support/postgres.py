"""Throwaway schemas on the PostgreSQL server that RATEFIELD_TEST_POSTGRES names."""

import os
import uuid
from contextlib import contextmanager

import psycopg
import pytest
from sqlalchemy import make_url

SERVER_URL = os.environ.get("RATEFIELD_TEST_POSTGRES", "postgresql://postgres@127.0.0.1:5432/postgres")


@contextmanager
def postgres_url():
    """The URL of an empty schema, which is much quicker to make than a database."""
    schema = f"test_{uuid.uuid4().hex}"
    with _connect() as connection:
        connection.execute(f"CREATE SCHEMA {schema}")
        try:
            yield f"{SERVER_URL}{'&' if '?' in SERVER_URL else '?'}options=-csearch_path%3D{schema}"
        finally:
            connection.execute(f"DROP SCHEMA {schema} CASCADE")


@contextmanager
def encoded_database_url(encoding):
    name = f"test_{uuid.uuid4().hex}"
    with _connect() as connection:
        connection.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
        try:
            yield make_url(SERVER_URL).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


def _connect():
    try:
        return psycopg.connect(SERVER_URL, autocommit=True, connect_timeout=5)
    except psycopg.OperationalError:
        pytest.skip("Install and start PostgreSQL, and set RATEFIELD_TEST_POSTGRES to its URL.")

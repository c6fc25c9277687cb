"""The floor: a bare route on the service's stack that makes one durable transaction."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fastapi import FastAPI
from sqlalchemy import create_engine, text

from plts.cli.child import ChildService, free_port
from plts.store.database import parse_url

_COUNT = text("UPDATE counter SET value = value + 1 RETURNING value")
_INSERT = text("INSERT INTO numbered VALUES (:number, :name)")


def create_app() -> FastAPI:
    engine = create_engine(parse_url(os.environ["FLOOR_DATABASE_URL"]), pool_size=16)
    with engine.begin() as connection:
        connection.execute(text("CREATE TABLE counter AS SELECT 0::bigint AS value"))
        connection.execute(text("CREATE TABLE numbered (number bigint PRIMARY KEY, name text)"))
    app = FastAPI()

    @app.get("/allocate", response_model=None)
    def allocate(participant_id: str) -> dict[str, int]:
        with engine.begin() as connection:
            number = connection.scalar(_COUNT)
            connection.execute(_INSERT, {"number": number, "name": participant_id})
        return {"sequence": number}

    @app.get("/readyz")
    def ready() -> None: ...

    return app


@contextmanager
def floor_service(database_url: str, log: Path) -> Iterator[str]:
    port = free_port()
    options = ["--factory", "--port", str(port), "--no-access-log"]
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "uvicorn", "benchmarks.floor:create_app", *options],
            env=os.environ | {"FLOOR_DATABASE_URL": database_url},
            stdout=output,
            stderr=output,
        )
    try:
        child = ChildService(process, f"http://127.0.0.1:{port}", log)
        child.wait_until_ready()
        yield child.url
    finally:
        process.terminate()
        process.wait()

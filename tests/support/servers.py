"""A PostgreSQL server and an S3 server on loopback, started by the tests that need them."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest

from tests.support.commands import PATIENCE

HOST = "127.0.0.1"
PASSWORD = "made-up p@ss/w:rd#7?x=%41"
S3_KEYS = {"aws_access_key_id": "made-up-key", "aws_secret_access_key": "made-up-s3-secret"}
_TYPES = {pl.String: "text", pl.Float64: "float8", pl.Boolean: "boolean"}


def free_port():
    with socket.create_server((HOST, 0)) as server:
        return server.getsockname()[1]


@contextmanager
def closed_port():
    """One that is ours, and refuses every connection."""
    with socket.socket() as held:
        held.bind((HOST, 0))
        yield held.getsockname()[1]


@dataclass(frozen=True)
class Postgres:
    programs: Path
    folder: Path
    port: int

    @property
    def url(self):
        return f"postgresql://office:${{TEST_DB_PASSWORD}}@{HOST}:{self.port}/postgres"

    def program(self, name, *arguments):
        """PostgreSQL does not run as root."""
        user = "postgres" if os.geteuid() == 0 else None
        command = [self.programs / name, "-D", self.folder / "data", *arguments]
        subprocess.run(command, user=user, cwd=self.folder, check=True, stdout=subprocess.DEVNULL)

    def start(self):
        options = f"-h {HOST} -p {self.port} -k '' -F"
        self.program(
            "pg_ctl", "-o", options, "-l", self.folder / "log", "-t", str(PATIENCE), "start"
        )

    def stop(self):
        self.program("pg_ctl", "-m", "fast", "-t", str(PATIENCE), "stop")

    def connect(self, autocommit=True):
        import psycopg

        address = {"host": HOST, "port": self.port, "user": "office", "dbname": "postgres"}
        return psycopg.connect(**address, password=PASSWORD, autocommit=autocommit)

    def execute(self, statement):
        with self.connect() as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def load(self, table, frame):
        columns = ", ".join(f'"{c.name}" {_TYPES.get(c.dtype, "bigint")}' for c in frame)
        with self.connect() as connection:
            connection.execute(f"DROP TABLE IF EXISTS {table}; CREATE TABLE {table} ({columns})")
            with connection.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv)") as copy:
                copy.write(frame.write_csv(include_header=False))


@contextmanager
def postgres_server():
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    if not found[0]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is not installed")
    with tempfile.TemporaryDirectory(prefix="comarca-postgres-") as name:
        server = Postgres(Path(found[0]).parent, Path(name), free_port())
        (server.folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:
            shutil.chown(name, "postgres")
        access = ("-U", "office", "-A", "scram-sha-256", "--pwfile", server.folder / "password")
        server.program("initdb", *access, "-E", "UTF8", "--no-locale", "--no-sync")
        server.start()
        try:
            yield server
        finally:
            server.stop()


@dataclass(frozen=True)
class ObjectStore:
    endpoint: str

    @property
    def environment(self):
        """With these no client looks for keys, or for a server, anywhere else."""
        return {name.upper(): value for name, value in S3_KEYS.items()} | {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": HOST,
        }

    def client(self):
        import boto3

        return boto3.client("s3", "us-east-1", endpoint_url=self.endpoint, **S3_KEYS)


@contextmanager
def object_store():
    with pytest.MonkeyPatch.context() as patch:
        store = ObjectStore(f"http://{HOST}:{(port := free_port())}")
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in store.environment.items():
            patch.setenv(name, value)
        from moto.server import ThreadedMotoServer

        server = ThreadedMotoServer(HOST, port, verbose=False)
        server.start()
        try:
            yield store
        finally:
            server.stop()

"""Emulators of three clouds' storage, on loopback, with dummy keys."""

import base64
import os
import shutil
import socket
import sys
import tempfile
import uuid
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import pytest
from servers import free_port, started, wait_until
from traffic import s3_server

from lifeval.storage.places import Place

AZURE_KEY = base64.b64encode(b"a dummy key for tests").decode()


@dataclass
class Store:
    """`variables` make lifeval use it, and `url` has a place for a bucket's name."""

    variables: dict[str, str]
    url: str

    def new_bucket(self):
        name = f"books-{uuid.uuid4().hex}"
        root = Place(self.url.format(name))
        root.system.mkdir(name)
        return root


@contextmanager
def _serving(port, *command, env=None):
    def listening():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with (
        tempfile.TemporaryDirectory() as folder,
        started(*command, env=env, quiet=True, cwd=folder),
    ):
        wait_until(listening)
        yield


@contextmanager
def s3():
    with s3_server() as (_, env, _):
        yield Store({"AWS_ENDPOINT_URL": env["AWS_ENDPOINT_URL"]}, "s3://{}")


@contextmanager
def azure():
    azurite = shutil.which("azurite-blob", path=f"{sys.prefix}/azurite/node_modules/.bin")
    if azurite is None:
        pytest.skip("Azurite is absent: `make test-slow` installs it")
    port, env = free_port(), {**os.environ, "AZURITE_ACCOUNTS": f"books:{AZURE_KEY}"}
    flags = "--silent", "--disableTelemetry", "--inMemoryPersistence", "--skipApiVersionCheck"
    with _serving(port, azurite, "--blobHost", "127.0.0.1", "--blobPort", port, *flags, env=env):
        text = (
            f"AccountName=books;AccountKey={AZURE_KEY};BlobEndpoint=http://127.0.0.1:{port}/books"
        )
        variables = {"AZURE_STORAGE_CONNECTION_STRING": text}
        yield Store(variables, "abfss://{}@books.dfs.core.windows.net")


@contextmanager
def gcs():
    port, flags = free_port(), ["--host", "127.0.0.1", "--no-store-on-disk", "--quiet"]
    with _serving(
        port, sys.executable, "-m", "gcp_storage_emulator", "start", "--port", port, *flags
    ):
        yield Store({"STORAGE_EMULATOR_HOST": f"http://127.0.0.1:{port}"}, "gs://{}")

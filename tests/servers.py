"""Real processes for the tests, all on loopback: launchers and Dask clusters."""

import json
import os
import socket
import ssl
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from support import LIFEVAL


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return found


def free_port():
    with socket.socket() as one:
        one.bind(("127.0.0.1", 0))
        return one.getsockname()[1]


def speaks_dask(port, tls, certificate=None):
    """Whether a port of this machine greets a client as a scheduler or worker does."""
    connection, heard = socket.create_connection(("127.0.0.1", port), timeout=60), b""
    with suppress(ssl.SSLError, ConnectionError):
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            if certificate:
                context.load_cert_chain(certificate)
            # The blank line makes a web server answer, where it would wait for more.
            context.set_alpn_protocols(["\r\n\r\n"])
            connection = context.wrap_socket(connection)
        else:
            connection.sendall(b"Hello\r\n\r\n")
        while b"pickle-protocol" not in heard and (block := connection.recv(4096)):
            heard += block
    connection.close()
    return b"pickle-protocol" in heard


def all_gone(processes):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(alive, processes))


class Fault:
    """See faults/sitecustomize.py."""

    def __init__(self, folder, action, pattern, nth=1, times=1, event=r"os\.rename"):
        self.folder = Path(folder) / f"fault-{time.monotonic_ns()}"
        self.folder.mkdir()
        keys = {"action": action, "pattern": pattern, "nth": nth, "times": times, "event": event}
        self.variables = {
            "FAULT": json.dumps({**keys, "folder": str(self.folder)}),
            "PYTHONPATH": str(Path(__file__).parent / "faults"),
        }
        self.env = {**os.environ, **self.variables}

    @property
    def events(self):
        return len(list(self.folder.glob("[0-9]*")))

    def reached(self):
        wait_until((self.folder / "waiting").exists)

    def release(self):
        (self.folder / "go").touch()


@contextmanager
def started(*command, env=None, quiet=False, cwd=None):
    sink = subprocess.DEVNULL if quiet else subprocess.PIPE
    with subprocess.Popen(
        list(map(str, command)),
        env=env,
        cwd=cwd,
        stdout=sink,
        stderr=sink,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def launcher(job, *flags, env=None):
    return started(*LIFEVAL, "run", job, *flags, env=env)


def ended(process, status):
    _, errors = process.communicate(timeout=120)
    assert process.returncode == status and "Traceback" not in errors, errors
    return errors


_DASK = [sys.executable, "-m", "dask"]
_LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@contextmanager
def scheduler(folder, *flags, env=None):
    """Yields its address, and its process."""
    file = Path(folder) / "scheduler.json"
    with started(
        *_DASK,
        "scheduler",
        "--port",
        0,
        "--scheduler-file",
        file,
        *_LOOPBACK,
        *flags,
        env=env,
        quiet=True,
    ) as process:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], process


def worker(address, *flags, env=None, cwd=None):
    return started(
        *_DASK,
        "worker",
        address,
        "--no-nanny",
        "--nthreads",
        1,
        *_LOOPBACK,
        *flags,
        env=env,
        quiet=True,
        cwd=cwd,
    )


def new_bucket(endpoint, monkeypatch, name):
    """A bucket on that server, which this process and its children then use."""
    import boto3

    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    return boto3.resource("s3", endpoint_url=endpoint).create_bucket(Bucket=name)


def warm_up(address, workers):
    """A scheduler imports much for its first client, which must not count against a timeout."""
    from distributed import Client

    with Client(address, set_as_default=False, timeout=90) as client:
        wait_until(lambda: len(client.nthreads()) >= workers)


def tls_variables(folder):
    """Dask's settings for mutual TLS, with a certificate made for the occasion."""
    from distributed import Security

    security = Security.temporary()
    certificate, key = Path(folder, "tls.crt"), Path(folder, "tls.key")
    certificate.write_text(security.tls_client_cert)
    key.write_text(security.tls_client_key)
    prefix = "DASK_DISTRIBUTED__COMM__"
    variables = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": str(certificate)}
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        variables |= {
            f"{prefix}TLS__{role}__CERT": str(certificate),
            f"{prefix}TLS__{role}__KEY": str(key),
        }
    return variables

"""A scheduler, two workers, a launcher and an S3 server, as five hosts with no shared disk.

Each is in a network namespace of its own, on a bridge with no way out, and Dask is under mutual
TLS. One host after another is cut off in mid-run, and the totals must be those of a local run.
Not part of the tests: run it as root, with `make test-hosts`.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from servers import started, tls_variables, wait_until
from support import LIFEVAL, program

HOSTS = "store", "scheduler", "one", "two", "launcher"
# From a range that is kept for tests.
ADDRESS = {host: f"198.18.0.{number}" for number, host in enumerate(HOSTS, 1)}
SCHEDULER = f"tls://{ADDRESS['scheduler']}:8786"
ROWS, PARTITIONS = 60_000, 30
# Each host sees its own folder as `disk`, and no other's.
OWN_DISK = 'mount --bind hosts/$0 disk && mount -t tmpfs none hosts && cd disk && exec "$@"'


def ip(*words):
    subprocess.run(["ip", *words], check=True)


class Network:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.space = {name: f"lifeval-{os.getpid()}-{name}" for name in ("hub", *HOSTS)}
        for space in self.space.values():
            ip("netns", "add", space)
            stack.callback(ip, "netns", "delete", space)
        hub = "-n", self.space["hub"], "link"
        ip(*hub, "add", "name", "bridge0", "up", "type", "bridge")
        for host in HOSTS:
            own = self.space[host]
            ip(*hub, "add", "name", host, "type", "veth", "peer", "name", "wire", "netns", own)
            ip(*hub, "set", "dev", host, "master", "bridge0", "up")
            ip("-n", own, "address", "add", f"{ADDRESS[host]}/24", "dev", "wire")
            for device in ("wire", "lo"):
                ip("-n", own, "link", "set", "dev", device, "up")
            (folder / "hosts" / host).mkdir(parents=True)
        (folder / "disk").mkdir()
        self.env = {"PATH": os.environ["PATH"], **tls_variables(folder)}
        self.env |= dict.fromkeys(["HOME", "TMPDIR"], str(folder / "disk"))
        self.env |= dict.fromkeys(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"], "dummy-for-tests")
        self.env |= {"AWS_ENDPOINT_URL": f"http://{ADDRESS['store']}:9000"}
        self.env |= {"AWS_EC2_METADATA_DISABLED": "true", "AWS_DEFAULT_REGION": "us-east-1"}

    def start(self, host, *command, log=None):
        script = f"{OWN_DISK} >{log} 2>&1" if log else OWN_DISK
        inside = "ip", "netns", "exec", self.space[host], "sh", "-c", script, host
        return self.stack.enter_context(started(*inside, *command, env=self.env, cwd=self.folder))

    def do(self, *command):
        process = self.start("launcher", *command)
        _, errors = process.communicate(timeout=300)
        assert process.returncode == 0, errors

    def log(self, host):
        path = self.folder / "hosts" / host / "log"
        return path.read_text() if path.exists() else ""

    @contextmanager
    def cut(self, host):
        link = "-n", self.space["hub"], "link", "set", "dev", host
        ip(*link, "down")
        yield
        ip(*link, "up")


def start_cluster(network):
    python, dask = sys.executable, [sys.executable, "-m", "dask"]
    network.start(
        "store", python, "-m", "moto.server", "-H", ADDRESS["store"], "-p", 9000, log="log"
    )
    for host in ("scheduler", "one", "two"):
        role = ["scheduler"] if host == "scheduler" else ["worker", SCHEDULER, "--nthreads", 1]
        flags = "--protocol", "tls", "--host", ADDRESS[host], "--no-dashboard"
        network.start(host, *dask, *role, *flags, "--dashboard-address", "127.0.0.1:0", log="log")
    wait_until(lambda: "Running on" in network.log("store"))
    wait_until(lambda: all("Registered to" in network.log(host) for host in ("one", "two")))
    network.do(python, "-c", "import boto3; boto3.client('s3').create_bucket(Bucket='books')")


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lifeval-hosts-")))
        network, sample = (
            Network(folder, stack),
            ["sample", "--kind", "realistic", "--policies", ROWS],
        )
        desk, size = folder / "hosts/launcher/desk", ["--partition-rows", ROWS // PARTITIONS]
        program("init", desk)
        program(*sample, "-o", folder / "book.parquet")
        local = program(
            "run", desk / "job.toml", "--portfolio", folder / "book.parquet", *size, "--json"
        )
        expected = json.loads(local.stdout)["total"]
        start_cluster(network)
        network.do(*LIFEVAL, *sample, "-o", "s3://books/book.parquet")
        flags = "--portfolio", "s3://books/book.parquet", "--output", "s3://books/out", "--json"
        run = (
            *LIFEVAL,
            "run",
            "desk/job.toml",
            *flags,
            *size,
            "--scheduler",
            SCHEDULER,
            "--timeout",
            30,
        )

        def checkpoints():
            lines = network.log("store").splitlines()
            return sum(
                "PUT " in line and "/partitions/" in line and ".npz" in line for line in lines
            )

        def finished(process):
            output, errors = process.communicate(timeout=900)
            assert process.returncode in (0, 1) and "Traceback" not in errors, errors
            return json.loads(output) if process.returncode == 0 else errors.splitlines()[-1]

        for host in (None, "two", "launcher", "store"):
            before, start = checkpoints(), time.monotonic()
            process = network.start("launcher", *run)
            if host is not None:
                wait_until(lambda before=before: checkpoints() >= before + 6, 300)
                with network.cut(host):
                    assert checkpoints() < before + PARTITIONS, "the cut came too late"
                    # The others must finish without the worker.
                    process.wait(300) if host == "two" else time.sleep(45)
            if isinstance(result := finished(process), str):
                assert host in ("launcher", "store"), result
                print(f"With {host} cut off: {result}")
                result = finished(network.start("launcher", *run))
                assert result["cluster"]["partitions_reused"] >= 5
            assert result["total"] == expected
            assert host or result["cluster"]["workers"] == 2
            reused, seconds = result["cluster"]["partitions_reused"], time.monotonic() - start
            print(
                f"Cut {host or 'nothing'}: the local totals, {reused} reused, {seconds:.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()

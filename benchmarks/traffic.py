"""Runs on moto's S3 server, and the requests that they make."""

import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import boto3
import pyarrow as pa
import pyarrow.parquet as pq

ROWS_IN_A_PARTITION = 10
# Ten times the partitions may take this many times the requests.
MOST_GROWTH = 12
_KEY = "dummy-key-for-benchmarks"
_JOB = f"""
portfolio = "s3://{{bucket}}/book.parquet"
output = "s3://{{bucket}}/results"
partition_rows = {ROWS_IN_A_PARTITION}
mortality.table = "tmpi-2023"
rates.model = "flat"
rates.rate = 0.05
"""


@contextmanager
def s3_server():
    """Yields a boto3 resource, the environment of a run that uses the server, and its log, which
    has a line for each request."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    endpoint = f"http://127.0.0.1:{port}"
    env = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    env |= {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": _KEY,
        "AWS_SECRET_ACCESS_KEY": _KEY,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
    session = boto3.Session(_KEY, _KEY, region_name="us-east-1")
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with (
        tempfile.NamedTemporaryFile() as sink,
        subprocess.Popen(command, stdout=sink, stderr=sink) as process,
    ):
        try:
            while "Running on" not in (log := Path(sink.name)).read_text():
                assert process.poll() is None, log.read_text()
                time.sleep(0.05)
            yield session.resource("s3", endpoint_url=endpoint), env, log
        finally:
            process.kill()


def _fill(bucket, partitions):
    """A book, and a stand-in for an earlier result of as many parts, which the run replaces."""
    rows = partitions * ROWS_IN_A_PARTITION
    policy = {"product": "term", "sex": "M", "issue_age": 40, "term": 10, "duration": 3}
    book = [{"policy_id": number, **policy, "sum_assured": 1000.0} for number in range(rows)]
    sink = pa.BufferOutputStream()
    pq.write_table(pa.Table.from_pylist(book), sink)
    bucket.put_object(Key="book.parquet", Body=sink.getvalue().to_pybytes())
    for number in range(partitions):
        bucket.put_object(Key=f"results/policies/part-{number:06d}.parquet", Body=b"earlier")
    bucket.put_object(Key="results/run.json", Body=b'{"format_version": 1, "rows_read": 0}')


def s3_requests(sizes, workers=2):
    """For each number of partitions, a Counter of a run's requests by their HTTP method."""
    counts = {}
    with tempfile.TemporaryDirectory() as scratch, s3_server() as (s3, env, log):
        for partitions in sizes:
            bucket = s3.create_bucket(Bucket=f"books-{partitions}")
            _fill(bucket, partitions)
            (job := Path(scratch, "job.toml")).write_text(_JOB.format(bucket=bucket.name))
            before = log.stat().st_size
            flags = ["--workers", str(workers)] if workers else []
            command = [sys.executable, "-m", "lifeval", "run", job, "--quiet", *flags]
            subprocess.run(command, env=env, check=True)
            lines = log.read_bytes()[before:].decode()
            counts[partitions] = Counter(re.findall(r"(GET|HEAD|PUT|POST|DELETE) /", lines))
            manifest = json.load(bucket.Object("results/run.json").get()["Body"])
            assert manifest["cluster"]["partitions"] == partitions
    return counts

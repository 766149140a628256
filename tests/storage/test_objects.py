"""URLs, and what only S3 has, on a real server."""

import errno
import io
import json
import os
import tracemalloc
import uuid
from urllib.parse import urlsplit

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from servers import Fault, new_bucket
from support import Results, cli, cli_json, policy, program
from traffic import s3_server

import lifeval
from lifeval.batch.part_files import Files, Part
from lifeval.batch.staging import Staging
from lifeval.errors import InputError, RunError
from lifeval.results import publish, transfer
from lifeval.storage import checksums
from lifeval.storage.places import Place, locate
from lifeval.valuation.totals import Totals

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def endpoint():
    with s3_server() as (_, env, _):
        yield env["AWS_ENDPOINT_URL"]


@pytest.fixture
def bucket(endpoint, monkeypatch):
    return new_bucket(endpoint, monkeypatch, f"books-{uuid.uuid4().hex}")


def put(desk, bucket, key, rows):
    return bucket.put_object(Key=key, Body=desk.write("upload", rows).read_bytes())


def stored(bucket, prefix):
    listed = bucket.objects.filter(Prefix=prefix)
    return {item.key: item.get()["Body"].read() for item in listed if "/." not in item.key}


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_a_version_in_the_url_is_the_one_valued(desk, bucket, suffix):
    bucket.Versioning().enable()
    versions = []
    for amount in (1000.0, 5000.0):
        row = policy(sum_assured=amount)
        text = f"{','.join(row)}\n{','.join(map(str, row.values()))}\n"
        put(desk, bucket, f"book.{suffix}", text if suffix == "csv" else [row])
        versions.append(bucket.Object(f"book.{suffix}").version_id)
    url = f"s3://{bucket.name}/book.{suffix}?versionId={versions[0]}"
    results = desk.run(portfolio=url)
    assert results.total["sum_assured"][0] == 1000
    assert results.manifest["inputs"]["portfolio"][0]["file"] == url
    assert desk.run(portfolio=url.partition("?")[0]).total["sum_assured"][0] == 5000
    assert "with options cannot be" in desk.refusal(portfolio=url, output=url)


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("s3://books/book.parquet?region=eu-west-1", "only option of an S3 URL"),
        ("s3://books/book.parquet?versionId=1&anon=true", "only option of an S3 URL"),
        ("s3://127.0.0.1:9/books/book.parquet", "the host out of the URL"),
        ("memory://books/book.parquet?generation=3", "reads no options"),
        ("zip://book.parquet::memory://books.zip", "reads no options"),
        ("file://server/book.parquet", "names the host 'server'"),
    ],
)
def test_what_a_url_cannot_honour_is_refused(desk, url, words):
    assert words in desk.refusal([policy()], portfolio=url)


class Hosted(MemoryFileSystem):
    """A store that takes its host from the URL, as those of Azure, HDFS and FTP do."""

    @classmethod
    def _strip_protocol(cls, path):
        return urlsplit(path).path

    @staticmethod
    def _get_kwargs_from_urls(path):
        return {"host": urlsplit(path).hostname}


class Hostless(Hosted):
    @staticmethod
    def _get_kwargs_from_urls(path):
        return {}


def test_a_host_in_the_url_is_used_or_refused():
    fsspec.register_implementation("hosted", Hosted, clobber=True)
    fsspec.register_implementation("hostless", Hostless, clobber=True)
    assert Place("hosted://archive/book").system.storage_options["host"] == "archive"
    with pytest.raises(InputError, match="would ignore the host"):
        Place("hostless://archive/book").exists()
    with pytest.raises(InputError, match="reads no options"):
        Place("hosted://archive/book#old").exists()
    assert locate("file://localhost/a/b") == locate("file:///a/b") == Place("/a/b")


def test_empty_objects_that_mark_folders(desk, bucket):
    put(desk, bucket, "book/2026/a.parquet", [policy()])
    for marker in ("book", "book/", "book/2026", "book/2026/", "book/2026_$folder$"):
        bucket.put_object(Key=marker, Body=b"")
    results = desk.run(portfolio=f"s3://{bucket.name}/book")
    assert (results.manifest["rows_valued"], results.warnings) == (1, "")
    assert Place(f"s3://{bucket.name}/book/2026_$folder$").read(0, 4) == b""


def test_an_access_point(desk, bucket):
    point = "arn:aws:s3:us-east-1:123456789012:accesspoint/actuaries"
    put(desk, bucket, "book/a.parquet", [policy()])

    # The client would send these requests to a host named after the access point.
    def to_the_bucket(params, **_):
        params["Bucket"] = {point: bucket.name}[params["Bucket"]]

    events = Place(f"s3://{point}").system.connect().meta.events
    events.register("provide-client-params.s3", to_the_bucket)
    try:
        assert desk.run(portfolio=f"s3://{point}/book").manifest["rows_valued"] == 1
    finally:
        events.unregister("provide-client-params.s3", to_the_bucket)


@pytest.mark.parametrize("batches", [1, 2])
def test_the_parts_of_many_bases_are_not_all_held_in_memory(bucket, batches):
    table = pa.table({"reserve": np.random.default_rng(1).random(100_000 // batches)})
    staging = Staging(Place(f"s3://{bucket.name}"))
    staging.checkpoint(0).write(b"The client loads much at its first request.")
    tracemalloc.start()
    try:
        with Files(staging) as files:
            parts = [Part(files, staging.result / str(basis), table.schema) for basis in range(25)]
            for _ in range(batches):
                for part in parts:
                    part.rows = 100_000
                    part.write_table(table)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    written = stored(bucket, "result/")
    assert len(written) == 25 and peak < sum(map(len, written.values())) / 2
    assert pq.read_table(io.BytesIO(written["result/24"])) == pa.concat_tables([table] * batches)


def test_workers_copy_the_parts_into_place(desk, bucket):
    job = desk.job([policy(number) for number in range(6)], output=f"s3://{bucket.name}/out")
    cli("run", job)
    # The worker dies as it copies; were the launcher to copy, the run would end.
    fault = Fault(desk.folder, "kill", "'PUT', .*/out/policies/part-000004", event=r"s3\.request")
    program("run", job, "--workers", 1, "--partition-rows", 1, env=fault.env)
    assert fault.events == 2
    files = stored(bucket, "out/")
    assert len(files) == len(list(bucket.objects.all()))
    assert json.loads(files["out/run.json"])["cluster"]["partitions"] == 6
    parts = [pq.read_table(io.BytesIO(data)) for key, data in files.items() if "/policies/" in key]
    assert pa.concat_tables(parts)["policy_id"].to_pylist() == list(range(6))


@pytest.mark.parametrize("trouble", [KeyboardInterrupt, OSError])
def test_publishing_through_workers_is_undone_for_good(bucket, monkeypatch, trouble):
    monkeypatch.setattr(publish, "_WORTH_WORKERS", 0)
    monkeypatch.setattr(publish, "_SETTLE_SECONDS", 0)
    output, late = Place(f"s3://{bucket.name}/out"), []
    (output / "policies/part-000000.parquet").write(b"earlier")
    (output / "run.json").write(b'{"format_version": 1, "rows_read": 1}')
    earlier = stored(bucket, "out/")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space")

    def workers(function, calls):
        results = [(position, function(*call)) for position, call in enumerate(calls)]
        if calls[0][1] != output:
            return results
        late.extend(calls)
        if trouble is KeyboardInterrupt:
            raise KeyboardInterrupt
        with monkeypatch.context() as patch:
            patch.setattr(Place, "copy", full)
            return [*results, (0, function(*calls[0]))]

    with publish.holding(output) as destination, pytest.raises(trouble):
        result = destination.work / "staged"
        for name in ("policies/part-000000.parquet", "policies/part-000001.parquet", "run.json"):
            (result / name).write(b"new")
        destination.publish(result, workers)
    with pytest.raises(RunError, match="called off"):
        transfer.copy_permitted(*late[0])
    assert stored(bucket, "out/") == earlier and not result.files()


def test_a_result_keeps_its_inputs_on_object_storage(desk, bucket):
    root = f"s3://{bucket.name}"
    put(desk, bucket, "book.parquet", [policy()])
    bucket.put_object(Key="q.csv", Body="age,q\n" + "".join(f"{age},0.01\n" for age in range(60)))
    keys = {"portfolio": f"{root}/book.parquet", "mortality": {"table": f"{root}/q.csv"}}
    total = lifeval.run(desk.job(**keys, output=f"{root}/out", keep_inputs=True)).total
    put(desk, bucket, "book.parquet", [policy(sum_assured=1.0)])
    bucket.Object("q.csv").delete()
    cli("run", f"{root}/out", "--output", desk.output)
    assert Results(desk.output).total["reserve"][0] == total["reserve"]
    assert cli_json("movement", f"{root}/out", desk.output)["closing"] == pytest.approx(
        total["reserve"]
    )
    secret = os.environ["AWS_SECRET_ACCESS_KEY"].encode()
    assert not any(secret in data for data in stored(bucket, "out").values())


def test_sums_that_are_uploaded_in_several_pieces_are_read_back_whole(bucket):
    flows = np.random.default_rng(1).random((101, 4, 12, 1000))
    groups, place = pa.table({"product": list("abcd")}), Place(f"s3://{bucket.name}/sums.npz")
    with checksums.sealing(place) as file:
        none = flows[..., 0, :0]
        Totals(groups, flows[..., 0], flows, none, none[:0], flows[:0], np.zeros(0)).write(
            file, rows=4
        )
    assert bucket.Object("sums.npz").e_tag.strip('"').partition("-")[2] in ("2", "3")
    totals, record = Totals.from_bytes(checksums.read_sealed(place))
    assert (totals.groups, record) == (groups, {"rows": 4})
    assert np.array_equal(totals.flows, flows) and np.array_equal(totals.sums, flows[..., 0])

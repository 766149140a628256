"""One set of tests for S3, Azure and Google Cloud Storage."""

import base64
import json
import os

import numpy as np
import openpyxl
import pytest
import stores
from azure.storage.blob import ContainerClient
from support import Results, cli, cli_json, policy, program, snapshot

import lifeval
from lifeval.results import publish, transfer
from lifeval.storage.places import Place

pytestmark = pytest.mark.slow
ROWS = [policy(number, issue_age=20 + number) for number in range(30)]


@pytest.fixture(scope="module", params=["s3", "azure", "gcs"])
def store(request):
    with getattr(stores, request.param)() as running:
        yield running


@pytest.fixture
def root(store, monkeypatch):
    for name, value in store.variables.items():
        monkeypatch.setenv(name, value)
    return store.new_bucket()


def put(desk, place, content):
    Place(str(desk.write("upload", content))).copy(place)
    return place.url


def contents(folder):
    return {name: (folder / name).read() for name in folder.files()}


def test_files_and_folders(root, tmp_path):
    data = np.random.default_rng(1).bytes(17 << 20)
    (source := Place(str(tmp_path / "a[1]"))).write(data)
    for target in (root / "b*", root / "c/d e=1", Place(f"{tmp_path}/e/f")):
        source.copy(target)
        assert (target.read(5, 9), target.stamp().size) == (data[5:9], len(data))
        source = target
    assert source.read() == data
    (root / "c/empty").write(b"")
    (root / "c2").write(b"beside")
    assert (root / "c/empty").read(0, 4) == b"" and (root / "c").names() == ["d e=1", "empty"]
    assert root.files() == ["b*", "c/d e=1", "c/empty", "c2"] and not (root / "c2").files()
    assert (root / "c").stamps()["empty"] == (root / "c/empty").stamp()
    before = (root / "c2").stamp()
    with pytest.raises(KeyboardInterrupt), (root / "c2").writing() as file:
        file.write(data)
        raise KeyboardInterrupt
    assert (root / "c2").read() == b"beside"
    (root / "c2").write(b"BESIDE")
    assert (root / "c2").stamp() != before
    for name in ("c", "b*", "absent"):
        (root / name).remove()
    assert root.files() == ["c2"]


def test_two_nights_and_every_command_that_reads_a_result(desk, root):
    expected, out = desk.run(ROWS, keep_inputs=True, partition_rows=3), root / "out"
    put(desk, root / "book/a.parquet", ROWS[:20])
    job = desk.job(
        portfolio=(root / "book").url, output=out.url, keep_inputs=True, partition_rows=3
    )
    assert lifeval.run(job).rows_valued == 20
    put(desk, root / "book/b.parquet", ROWS[20:])
    program("run", job, "--workers", 2)
    assert all(name.startswith(("book/", "out/")) and "/." not in name for name in root.files())
    for name, data in contents(out).items():
        desk.write(f"copy/{name}", data)
    Results(desk.folder / "copy").assert_same(expected, rtol=1e-13)
    assert Results(desk.folder / "copy").manifest["job"]["output"] == out.url
    (root / "book").remove()
    reserve = pytest.approx(expected.total["reserve"][0])
    assert cli_json("compare", out.url, desk.output)["opening"] == reserve
    assert cli_json("movement", desk.output, out.url)["closing"] == reserve
    cli("export", out.url, "-o", (root / "month.xlsx").url)
    with (root / "month.xlsx").open() as file:
        assert dict(openpyxl.load_workbook(file)["Summary"].values)["Reserve"] == reserve
    secrets = os.environ["AWS_SECRET_ACCESS_KEY"], stores.AZURE_KEY
    assert not any(one.encode() in data for one in secrets for data in contents(out).values())


def test_a_text_portfolio_that_has_changed_since(desk, root):
    text = "policy_id,product,sex,issue_age,term,duration,sum_assured\n1,term,M,40,10,3,{}\n"
    desk.run(portfolio=put(desk, root / "book.csv", text.format(1000)))
    assert json.loads(cli("explain", desk.output, 1, "--json").stdout)
    put(desk, root / "book.csv", text.format(2000))
    assert "has changed" in cli("explain", desk.output, 1, status=2).stderr


def test_publishing_that_fails_puts_the_earlier_result_back(desk, root, monkeypatch):
    out, move = root / "out", transfer.move_manifest
    cli("run", desk.job(ROWS[:2], output=out.url))
    earlier = contents(out)

    def failing(source, target):
        if target == out and source.name != "earlier":
            raise OSError("The store went away")
        move(source, target)

    monkeypatch.setattr(publish.transfer, "move_manifest", failing)
    assert "went away" in cli("run", desk.job(ROWS, output=out.url), status=1).stderr
    assert {name: data for name, data in contents(out).items() if name[0] != "."} == earlier


def test_failures_are_named(desk, root, store, monkeypatch):
    monkeypatch.setattr("lifeval.storage.retries._RETRY_PAUSES", ())
    assert "does not exist" in desk.refusal([policy()], portfolio=(root / "none.parquet").url)
    nowhere = store.url.format("no-such-bucket") + "/out"
    assert "cannot be written" in cli("run", desk.job(output=nowhere), status=1).stderr
    assert "option" in desk.refusal(portfolio=(root / "a.parquet").url + "?sig=1")


def test_what_only_azure_has(desk, root, store, monkeypatch):
    if "abfss" not in root.url:
        pytest.skip("not Azure")
    container, url = root.url.split("/")[2].partition("@")[0], put(desk, root / "a.parquet", ROWS)
    for short in (f"az://{container}", f"abfss://{container}@books"):
        assert desk.run(portfolio=f"{short}/a.parquet").manifest["rows_valued"] == 30
    before = snapshot(desk.output)
    assert "connection string is for 'books'" in desk.refusal(
        portfolio=url.replace("@books", "@other")
    )
    # A Data Lake account's folders are empty blobs like these.
    blobs = ContainerClient.from_connection_string(*store.variables.values(), container)
    for name in ("lake", "lake/year"):
        blobs.upload_blob(name, b"", metadata={"hdi_isfolder": "true"})
    put(desk, root / "lake/year/a.parquet", ROWS)
    assert (root / "lake").files() == ["year/a.parquet"]
    (root / "lake").remove()
    assert root.names() == ["a.parquet"]
    ((name, text),) = store.variables.items()
    monkeypatch.setenv(name, text.replace(stores.AZURE_KEY, base64.b64encode(b"wrong").decode()))
    assert f"{url} cannot be read" in desk.refusal(portfolio=url)
    assert snapshot(desk.output) == before

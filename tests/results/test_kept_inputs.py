"""A result's job gives the same figures later, or says what has changed."""

import json
import os
import shutil
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pandas as pd
import pytest
from support import ROOT, Results, cli, cli_json, policy

BOOK = "policy_id,product,sex,issue_age,term,duration,sum_assured\n1,term,M,40,10,3,{}\n"


def again(folder, desk, status=0):
    return cli("run", folder, "--output", desk.folder / "again", status=status).stderr


def test_folders_above_a_kept_result_are_no_columns(desk):
    desk.write("book/count=3/a.parquet", [policy()])
    total = desk.run(portfolio="book", keep_inputs=True).total
    moved = shutil.copytree(desk.output, desk.folder / "count=2/mortality_multiplier=9/result")
    for job in (moved, moved / "inputs/job.toml"):
        again(job, desk)
        assert (
            Results(desk.folder / "again").total.equals(total) and total["sum_assured"][0] == 3000
        )


@pytest.fixture
def web(desk):
    """Serves the desk. It gives no ranges. A query names the file. One under /bare has no
    Last-Modified, and one under /endless no Content-Length."""

    withheld = {"Last-Modified": "/bare", "Content-Length": "/endless"}

    class Handler(SimpleHTTPRequestHandler):
        def translate_path(self, path):
            return str(desk.folder / path.replace("=", "/").rpartition("/")[2])

        def send_header(self, name, value):
            if not self.path.startswith(withheld.get(name, "none")):
                super().send_header(name, value)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=partial(server.serve_forever, 0.01)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("folder", ["dated", "bare"])
def test_a_portfolio_on_a_web_server_with_no_etag(desk, web, folder):
    book = desk.write("book.csv", BOOK.format(1000))
    desk.run(portfolio=f"{web}/{folder}/book.csv")
    again(desk.output, desk)
    # Within the same second.
    changed = book.stat().st_mtime
    os.utime(desk.write("book.csv", BOOK.format(9000)), (changed, changed))
    assert "has changed" in again(desk.output, desk, status=2)


@pytest.mark.parametrize("folder", ["dated", "endless"])
@pytest.mark.parametrize("ending", ["parquet", "xlsx", "csv"])
def test_a_web_server_that_gives_no_ranges_or_sizes(desk, web, folder, ending):
    book = pd.DataFrame([policy(n, product="term", term=4) for n in range(3000)])
    write = {"parquet": book.to_parquet, "xlsx": book.to_excel, "csv": book.to_csv}[ending]
    write(desk.folder / f"book.{ending}", index=False)
    desk.write("q.csv", "age,q\n" + "".join(f"{age},0.01\n" for age in range(60)))
    keys = {"portfolio": f"{web}/{folder}/book.{ending}", "keep_inputs": True}
    total = desk.run(mortality={"table": f"{web}/{folder}/q.csv"}, **keys).total
    assert total["pv_benefits"][0] == pytest.approx(3000 * 10 / 1.05)


@pytest.mark.parametrize("kept", [True, False])
def test_a_value_that_looks_like_a_url_is_not_redacted(desk, kept):
    left_out = ["https://shop.example/buy?test=1", "ftp://bob:pw@a.example/"]
    rows = [policy(n, source=source) for n, source in enumerate(["agent", *left_out])]
    desk.run(rows, exclude={"source": left_out}, keep_inputs=kept)
    again(desk.output, desk)
    assert list(Results(desk.folder / "again").policies["policy_id"]) == [0]


def test_a_result_that_recorded_no_version_goes_by_the_time_of_its_run(desk, web):
    os.utime(desk.write("book.csv", BOOK.format(1000)), (0, 1e9))
    if "Last-Modified" not in fsspec.filesystem("http").info(f"{web}/book.csv"):
        pytest.skip("this fsspec does not pass on Last-Modified, so lifeval goes by the hash")
    manifest = desk.run(portfolio=f"{web}/book.csv").manifest
    manifest["inputs"]["portfolio"][0] |= {"etag": ""}
    del manifest["inputs"]["portfolio"][0]["sha256"]
    desk.write("results/run.json", json.dumps(manifest))
    again(desk.output, desk)
    os.utime(desk.write("book.csv", BOOK.format(9000)), (0, time.time()))
    assert "has changed" in again(desk.output, desk, status=2)


def test_only_urls_are_redacted_and_each_is_a_table_of_its_own(desk, web, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "valuation")
    for name, rate in (("low", 0.01), ("high", 0.02)):
        desk.write(name, "age,q\n" + "".join(f"{age},{rate}\n" for age in range(60)))
    products = {
        f"valuation {name}": {"kind": "term", "mortality": {"table": f"{web}/q.csv?sig={name}"}}
        for name in ("low", "high")
    }
    rows = [policy(name, product=name, term=4) for name in products]
    results = desk.run(rows, products=products, keep_inputs=True, valuation_date="2026-12-31")
    assert list(results.policies["pv_benefits"]) == pytest.approx([10 / 1.05, 20 / 1.05])
    assert (
        "sig=" not in json.dumps(results.manifest) + (desk.output / "inputs/job.toml").read_text()
    )
    again(desk.output, desk)
    Results(desk.folder / "again").assert_same(results)


def test_kept_results_and_a_movement_of_the_second_release(desk):
    folder = shutil.copytree(ROOT / "tests/stored/format-1-kept", desk.folder / "stored")
    old, new = folder / "2026-06-30", folder / "2026-12-31"
    then, now = json.loads((folder / "movement.json").read_text()), cli_json("movement", old, new)
    # That release counted 30 June to 31 December as 6 + 1/31 months.
    for one in (then, now):
        one["cost_of_cover"] += one["interest"]
        one["interest"] = 0.0
    steps = {name: value for name, value in then.items() if isinstance(value, float)}
    assert len(steps) > 10 and {name: now[name] for name in steps} == pytest.approx(steps, abs=1e-6)
    assert then.keys() <= now.keys() and then["policies"].items() <= now["policies"].items()
    again(new, desk)
    for name in ("policies", "booked"):
        stored, fresh = (getattr(Results(one), name) for one in (new, desk.folder / "again"))
        pd.testing.assert_frame_equal(fresh[stored.columns], stored, rtol=1e-9, atol=1e-6)
    cli("export", new, "-o", desk.folder / "month.xlsx")
    cli("run", folder / "job.toml")

"""report.html in a real browser."""

import os
import shutil
from datetime import date

import openpyxl
import pytest
from playwright.sync_api import sync_playwright
from support import CIR, ROOT, SAVER, cli, policy

import lifeval
from lifeval.report import run_tables
from lifeval.report.movement import require_movement_file, write_movement
from lifeval.report.movement_tables import STEPS
from lifeval.report.screens.movement import show_movement
from lifeval.storage.places import locate

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("CI"), reason="no Chromium: install it, or set CHROMIUM"
)
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
ATTACK = "<img src=x onerror=\"window.hit=1\"></script><a href='x'>{{7*7}}</a>"


@pytest.fixture
def open_report(desk):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        requests, problems = [], []

        def opened(width, name="report.html"):
            page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
            page.on("request", lambda request: requests.append(request.url))
            page.on("pageerror", problems.append)
            page.on("console", lambda line: line.type == "error" and problems.append(line.text))
            page.goto((desk.output / name).as_uri())
            page.wait_for_selector(".chart >> nth=-1 >> .main-svg", state="attached")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            # A figure that is cut off would read as a smaller one.
            overflows = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).length"
            assert page.locator(".scroll").evaluate_all(overflows) == 0
            return page

        yield opened
        browser.close()
    assert problems == [] and all(url.startswith("file:") for url in requests)


def charts(page):
    return [chart.get_attribute("id")[6:] for chart in page.locator(".chart:has(.trace)").all()]


def test_a_stochastic_job(desk, sample_book, open_report):
    shocks = [
        {"name": "small", "mortality_multiplier": 1.01},
        {"name": "large", "rate_shift": 0.01},
    ]
    keys = {"rates": CIR, "products": {"saver": SAVER}, "valuation_date": date(2026, 12, 31)}
    total = desk.run(
        portfolio=str(sample_book), sensitivities=shocks, simulation={"trials": 40}, **keys
    ).total.iloc[0]
    wide, page = open_report(1280), open_report(375)
    assert charts(wide) == charts(page)
    assert charts(page) == ["tornado", "distribution", "variance", "simulation", "run-off", "rates"]
    headline = page.inner_text("#headline")
    assert (
        f"{total['reserve']:,.0f}" in headline
        and f"{total['sum_assured'] / 1e12:.4f} trillion" in headline
    )
    assert [text.strip() for text in page.locator("#chart-tornado .ytick").all_text_contents()] == [
        "large",
        "small",
    ]
    assert "over interest scenarios only, in millions" in page.inner_text("#distribution")
    assert f"{total['standard_deviation_rates_error'] / 1e6:,.1f}" in page.inner_text("#measures")
    assert "by moments" in page.inner_text("#products")
    assert "0.574658" in page.inner_text("#rates") and "population table" in page.inner_text(
        "#basis"
    )


def test_a_flat_job_with_rejections_and_hostile_text(desk, open_report):
    rows = [policy(branch=ATTACK, **{ATTACK: 1}), policy(branch="b" * 300), policy(product=ATTACK)]
    desk.run(
        rows, status=3, group_by=["branch"], sensitivities=[{"name": ATTACK, "rate_shift": 0.01}]
    )
    wide, page = open_report(1280), open_report(375)
    assert charts(wide) == charts(page)
    assert charts(page) == ["tornado", "run-off", "rates"]
    assert page.locator("#rejected").bounding_box()["y"] < 600
    assert "1 row rejected" in page.inner_text(
        "#rejected"
    ) and "Repeated policy_id" in page.inner_text("#warnings")
    assert ATTACK in page.inner_text("#groups") and "<img src=x" in page.text_content(
        "#chart-tornado"
    )
    assert page.evaluate("window.hit") is None and page.locator("main img, main a").count() == 0


def test_a_booked_job_with_many_groups_and_excluded_rows(desk, open_report):
    """With no deaths or interest, each reserve is the sum assured less 7 premiums."""
    rows = [policy(n, branch=f"B{n}", premium=100.0 + 5 * n, status="live") for n in range(15)]
    desk.run(
        [*rows, policy(0, status="lapsed"), {**rows[0], "sum_assured": 700.0}],
        mortality={"law": "constant", "a": 0.0},
        rates={"model": "flat", "rate": 0.0},
        currency="<b>IDR",
        group_by=["branch"],
        exclude={"status": "lapsed"},
        booked={},
        accept_warnings=["repeated_ids"],
    )
    booked = f"{sum(max(300 - 35 * n, 0) for n in range(15)):,}"
    page, printed = open_report(375), desk.printed.stdout
    assert page.locator(".card").first.inner_text().split()[:4] == [
        "Booked",
        "reserve",
        "<b>IDR",
        booked,
    ]
    assert printed.splitlines()[2] == "Booked reserve by branch, in <b>IDR" and booked in printed
    for text in (printed, page.inner_text("#excluded")):
        assert "status = lapsed 1 1,000.00" in " ".join(text.split())
    assert "repeated_ids" not in page.inner_text("main") + desk.printed.stderr
    assert "Quantile" not in page.inner_text("main") + printed
    assert "Premium calculated today" in page.inner_text("#repricing")
    assert page.locator("#groups tbody tr:visible").count() == 12 + 1
    page.check("#groups input")
    assert page.locator("#groups tbody tr:visible").count() == 15 + 1


def test_a_movement_on_the_terminal_the_page_and_the_workbook(desk, open_report, capsys):
    steps = dict.fromkeys(STEPS, 0.0) | {
        "opening": 900.0,
        "interest": 45.0,
        "exits": -400.0,
        "closing": 545.0,
    }
    counts = (
        "opening",
        "exits",
        "continuing",
        "new_business",
        "newly_rejected",
        "previously_rejected",
        "closing",
    )
    movement = {
        "old": "november",
        "new": "december",
        "dates": {"old": "2026-11-30", "new": "2026-12-31"},
        "currency": "IDR",
        **steps,
        "policies": dict(zip(counts, (3, 1, 2, 0, 0, 0, 2), strict=True), reinstatements=0),
        "subtotals": [],
        "moved_by_time": [],
        "booked": None,
        "net": None,
        "group_by": ["branch"],
        "groups": [{"keys": {"branch": ATTACK}, **steps}],
        "exits_by_status": [{"column": None, "value": None, "policies": 1, "amount": -400.0}],
        "largest_changes": [
            {"policy_id": "=007", "product": "term", "old": 400.0, "new": 0.0, "change": -400.0}
        ],
        "skipped": ["mortality"],
        "warnings": [],
    }
    show_movement(movement)
    printed = " ".join(capsys.readouterr().out.split())
    assert (
        "Exits -400.00 1" in printed and "Mortality basis 0.00 Its inputs did not change" in printed
    )
    for name in ("movement.html", "movement.xlsx"):
        write_movement(movement, locate(str(desk.output / name)))
    page = open_report(375, "movement.html")
    ticks = page.locator("#chart-waterfall .ytick").all_text_contents()
    assert [text.strip() for text in ticks] == [
        "Opening reserve",
        "Interest",
        "Exits",
        "Closing reserve",
    ]
    assert ATTACK in page.inner_text("#groups") and page.evaluate("window.hit") is None
    book = openpyxl.load_workbook(desk.output / "movement.xlsx")
    del steps["accounts"], steps["exchange"]
    assert [cell.value for cell in book["Movement"]["B"][:19]] == ["Reserve (IDR)", *steps.values()]
    assert (book["Largest changes"]["A2"].value, book["Largest changes"]["A2"].data_type) == (
        "=007",
        "s",
    )
    with pytest.raises(ValueError, match=r"must end in \.xlsx or \.html"):
        require_movement_file(locate("movement.csv"))


def test_the_spread_of_the_scenarios_is_shown_where_it_was_tested():
    mean = {"year": 40, "bond_price": 0.1, "mean_discount": 0.11, "z": None}
    assert [table.rows for table in run_tables.martingale([mean])] == [
        [[40, "0.100000", "0.110000", "n/a"]]
    ]
    spread = {**mean, "standard_deviation": 0.379, "model_standard_deviation": 0.543}
    table = run_tables.martingale([spread])[1]
    assert dict(zip((column.header for column in table.columns), *table.rows, strict=True)) == {
        "Year": 40,
        "Model": "0.543000",
        "Scenarios": "0.379000",
    }


def test_grids_and_key_rates(desk, open_report):
    shifts, factors = [-0.01, 0.0, 0.01], [0.5, 1.0, 1.5]
    two = {"rate_shift": shifts, "decrement_multiplier": {ATTACK: factors}}
    grids = [
        {"name": ATTACK, "decrement_multiplier": {ATTACK: factors}},
        {"name": "two", **two},
        {"name": "three", **two, "mortality_multiplier": factors},
    ]
    products = {"saver": {"kind": "endowment", "decrements": {ATTACK: {"rate": 0.1}}}}
    results = desk.run(
        [policy(product="saver")], products=products, grids=grids, risk={"key_rates": [1, 5]}
    )
    page = open_report(1280)
    assert page.locator("#chart-grid-0 .scatterlayer .point").count() == 3
    assert [page.locator(f"#chart-grid-{n} .heatmaplayer image").count() for n in (1, 2)] == [1, 1]
    assert page.locator("#chart-key-rates .bars .point").count() == 3
    assert ATTACK in page.inner_text("#grid-0") and page.evaluate("window.hit") is None
    assert "9 of 27 points" in page.inner_text("#grid-2")
    assert f"{results.grids['reserve'][0]:,.2f}" in page.inner_text("#grid-0")


def test_a_close_on_a_phone_and_a_desktop(desk, open_report):
    folder = shutil.copytree(ROOT / "tests/stored/close-1", desk.folder / "stored")
    job = (
        (folder / "job.toml").read_text()
        + 'none = { products = ["endowment"], model = "paa", risk_adjustment.share = 0 }\n'
    )
    (folder / "job.toml").write_text(job)
    cli("run", folder / "job.toml", "--valuation-date", "2026-06-30")
    results = folder / "2026-03-31", folder / "2026-06-30"
    groups = lifeval.ifrs17(*results, folder / "close", folder / "actuals.csv", desk.output)
    for width in (375, 1280):
        page = open_report(width)
        assert charts(page) == ["csm", "run-off"]
    released = page.evaluate("document.getElementById('chart-run-off').data[0].y")
    assert sum(released) == pytest.approx(groups["csm"].sum())

"""report.html in a real browser."""

import os
import shutil
from datetime import date

import pytest
from playwright.sync_api import sync_playwright
from support import CIR, SAVER, policy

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

        def opened(width):
            page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
            page.on("request", lambda request: requests.append(request.url))
            page.on("pageerror", problems.append)
            page.on("console", lambda line: line.type == "error" and problems.append(line.text))
            page.goto((desk.output / "report.html").as_uri())
            page.wait_for_selector("#chart-rates .main-svg", state="attached")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            return page

        yield opened
        browser.close()
    assert problems == [] and all(url.endswith("report.html") for url in requests)


def charts(page):
    return [one.get_attribute("id")[6:] for one in page.locator(".chart:has(.trace)").all()]


@pytest.mark.parametrize("width", [1280, 375])
def test_a_stochastic_job(desk, sample_book, open_report, width):
    shocks = [
        {"name": "small", "mortality_multiplier": 1.01},
        {"name": "large", "rate_shift": 0.01},
    ]
    keys = {"rates": CIR, "products": {"saver": SAVER}, "valuation_date": date(2026, 12, 31)}
    total = desk.run(
        portfolio=str(sample_book), sensitivities=shocks, simulation={"trials": 40}, **keys
    ).total.iloc[0]
    page = open_report(width)
    assert charts(page) == ["distribution", "simulation", "variance", "tornado", "run-off", "rates"]
    headline = page.inner_text("#headline")
    assert (
        f"{total['reserve']:,.0f}" in headline
        and f"{total['sum_assured'] / 1e12:.4f} trillion" in headline
    )
    assert [text.strip() for text in page.locator("#chart-tornado .ytick").all_text_contents()] == [
        "large",
        "small",
    ]
    assert "0.574658" in page.inner_text("#rates") and "population table" in page.inner_text(
        "#basis"
    )


@pytest.mark.parametrize("width", [1280, 375])
def test_a_flat_job_with_rejections_and_hostile_text(desk, open_report, width):
    rows = [policy(branch=ATTACK, **{ATTACK: 1}), policy(branch="b" * 300), policy(product=ATTACK)]
    desk.run(
        rows, status=3, group_by=["branch"], sensitivities=[{"name": ATTACK, "rate_shift": 0.01}]
    )
    page = open_report(width)
    assert charts(page) == ["variance", "tornado", "run-off", "rates"]
    assert page.locator("#rejected").bounding_box()["y"] < 600
    assert "1 row rejected" in page.inner_text(
        "#rejected"
    ) and "Repeated policy_id" in page.inner_text("#warnings")
    assert ATTACK in page.inner_text("#groups") and "<img src=x" in page.text_content(
        "#chart-tornado"
    )
    assert page.evaluate("window.hit") is None and page.locator("main img, main a").count() == 0

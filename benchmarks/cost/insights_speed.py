"""What the insights add to a night, and how long the report and each view of the explorer take in a browser.

python -m benchmarks.cost.insights_speed DIR [--pages-only] [--shots FOLDER]

DIR is a project that has been run, such as the Sydney that `benchmarks.cost.speed --work` leaves. Its insights and
report are made again. `--pages-only` leaves that out, for a large fleet from `benchmarks.cost.scale --work`.
"""

import argparse
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg
import psutil
from playwright.sync_api import Page, sync_playwright
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from threadpoolctl import threadpool_limits

from benchmarks.harness import RESULTS, table
from power_pipeline.defs import insights, publish
from power_pipeline.defs.instance import open_instance
from power_pipeline.defs.partitions import SITES, register
from power_pipeline.defs.project import Project
from power_pipeline.report import explorer
from power_pipeline.storage.store import Store

DRAWN = """document.querySelector('h1') && document.querySelector('[data-test-script-state=notRunning]')
  && !document.querySelector('[data-testid=stSkeleton]')
  && [...document.querySelectorAll('.stPlotlyChart')].every(chart => chart.querySelector('.main-svg'))"""
REPORT_DRAWN = "[...document.querySelectorAll('figure')].every(figure => figure.querySelector('.main-svg'))"
VIEWS = {
    "Anomalies": [],
    "Theft leads": [],
    "Accuracy": [],
    "Forecast": [],
    "What if": ["Conductance G", "Temperature", "The fleet", "Conductance G", "Temperature"],
    "Compare": ["Models", "Weather stations", "Correlation of sites"],
    "Profiles": [
        "Against temperature",
        "Autocorrelation",
        "Periodogram",
        "Day by hour",
        "The fleet's load",
        "3D surface",
    ],
    "Concepts and regimes": [],
    "Today": [],
}
SLIDERS = ("Conductance G", "Temperature")
ASKED_IN_A_LARGE_FLEET = "Work it out for the whole fleet"
MOST_SECONDS = 900


def asset_costs(store: Store) -> Iterator[list[str]]:
    """Each in a run of its own, so it reads again the tables that a night's earlier steps leave in memory."""
    with open_instance(store.home) as instance:
        register(instance, store.index)
        keys = instance.get_dynamic_partitions(str(SITES.name))

        def cost(asset: dg.AssetsDefinition, last: str) -> float:
            span = {"dagster/asset_partition_range_start": keys[0], "dagster/asset_partition_range_end": last}
            before = time.process_time()
            dg.materialize(
                [asset],
                {"loggers": {"console": {"config": {"log_level": "ERROR"}}}},
                instance,
                {"project": Project(home=store.home, as_of=str(store.latest_origin))},
                tags=span if asset.partitions_def else {},
            )
            return time.process_time() - before

        cost(insights.expected_load, keys[1])  # What the first run in any process pays.
        for asset in (
            insights.expected_load,
            insights.anomalies,
            insights.theft_leads,
            publish.site_pages,
            publish.report,
        ):
            yield [f"`{asset.key.to_user_string()}`", f"{cost(asset, keys[-1]):.1f}"]


@contextmanager
def served_explorer(home: Path) -> Iterator[tuple[str, subprocess.Popen]]:
    """The explorer on a free loopback port: its address and its process."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    environment = os.environ | explorer.ENVIRONMENT | {"POWER_PIPELINE_HOME": str(home)}
    server = subprocess.Popen([sys.executable, "-m", *explorer.command("127.0.0.1", port)], env=environment)
    try:
        while not is_listening(port):
            if server.poll() is not None:
                raise RuntimeError("the explorer did not start")
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}", server
    finally:
        server.kill()
        server.wait()


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def browser_page() -> Iterator[Page]:
    with sync_playwright() as playwright:
        offline = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page(viewport={"width": 1500, "height": 950})
        page.set_default_timeout(1000 * MOST_SECONDS)
        yield page


def view_costs(page: Page, address: str, server: psutil.Process, shots: Path | None) -> list[list[str]]:
    rows: list[list[str]] = []
    said: list[str | None] = []

    def hear(frame: bytes) -> None:
        said.append(ForwardMsg.FromString(frame).WhichOneof("type"))

    def timed(name: str, act: Callable[[], object]) -> None:
        said.clear()
        cpu, start = sum(server.cpu_times()[:2]), time.monotonic()
        act()
        while "script_finished" not in said and time.monotonic() < start + MOST_SECONDS:
            page.wait_for_timeout(20)
        page.wait_for_function(DRAWN, polling=50)
        seconds = (sum(server.cpu_times()[:2]) - cpu, time.monotonic() - start)
        rows.append([name, *(f"{each:.1f}" for each in seconds), f"{server.memory_info().rss / 1e9:.1f}"])
        assert not page.get_by_test_id("stException").count(), name
        if shots:
            page.wait_for_timeout(600)
            page.screenshot(path=shots / f"{len(rows):02}.png")

    page.on("websocket", lambda socket: socket.on("framereceived", hear))
    timed("Today, in a new browser", lambda: page.goto(address))
    for title, steps in VIEWS.items():
        timed(title, page.get_by_test_id("stSidebarNav").get_by_text(title, exact=True).click)
        for step in steps:
            if step in SLIDERS:
                timed(f"{title}: move {step}", lambda step=step: page.get_by_role("slider", name=step).press("PageUp"))
            else:
                timed(f"{title}: {step}", page.get_by_test_id("stButtonGroup").get_by_text(step, exact=True).click)
            if step == "The fleet" and (question := page.get_by_text(ASKED_IN_A_LARGE_FLEET)).count():
                timed(f"{title}: {ASKED_IN_A_LARGE_FLEET}", question.click)
    return rows


def report_costs(page: Page, store: Store, shots: Path | None) -> Iterator[list[str]]:
    site = list(store.index.sites)[-1]
    actions: dict[str, Callable[[], object]] = {
        "Open the first page": lambda: page.goto(store.report_path.as_uri()),
        "Find a site": lambda: page.get_by_label("Find a site").fill(site),
        "Open its page": page.locator("#all-sites").locator("a:visible").first.click,
    }
    for number, (name, act) in enumerate(actions.items(), 1):
        start = time.monotonic()
        act()
        page.wait_for_load_state()
        page.wait_for_function(REPORT_DRAWN, polling=50)
        page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        yield [name, f"{time.monotonic() - start:.1f}"]
        if shots:
            page.screenshot(path=shots / f"report_{number}.png")
    assert site in page.title()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project", type=Path)
    parser.add_argument("--pages-only", action="store_true", help="leave the assets out, and write scale_pages.md")
    parser.add_argument("--shots", type=Path, help="a folder for a screenshot of each view")
    options = parser.parse_args()
    store = Store(options.project)
    with threadpool_limits(1):
        assets = [] if options.pages_only else list(asset_costs(store))
    with served_explorer(store.home) as (address, server), browser_page() as page:
        report = list(report_costs(page, store, options.shots))
        views = view_costs(page, address, psutil.Process(server.pid), options.shots)
    command = "python -m benchmarks.cost.insights_speed" + (" --pages-only" if options.pages_only else "")
    blocks = [
        "# The pages of a large fleet" if options.pages_only else "# The cost of insights",
        f"Written by `{command}` for {len(store.index.sites):,} sites with {len(store.settings.models)} models, "
        f"on {os.cpu_count()} cores with a load average of {os.getloadavg()[0]:.1f}.",
        *(["Assets include Dagster's events.", table(["asset", "CPU s"], assets)] if assets else []),
        "Wall time runs until Chromium, on the same cores and with no GPU, has drawn every figure. "
        f"The report's first page has {store.report_path.stat().st_size / 1e6:.1f} MB.",
        table(["in the report", "wall s"], report),
        "The explorer's views are in the order in which they were first opened, so nothing was ready for them.",
        table(["view", "server's CPU s", "wall s", "server's GB"], views),
    ]
    results = RESULTS / ("scale_pages.md" if options.pages_only else "insights_speed.md")
    results.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    print(*blocks, sep="\n\n")


if __name__ == "__main__":
    main()

"""The manual's examples run, and its links lead somewhere."""

import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import dagster as dg
import numpy as np
import pytest

import power_pipeline
from power_pipeline import Results
from power_pipeline.storage.store import Store
from power_pipeline_tests.browser import browser_page
from power_pipeline_tests.projects import ENVIRONMENT, command, dagster_of, registered_forecasts

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TABLES = sorted((ROOT / "benchmarks" / "results").glob("*.md"))
SITE = "Simulated homes 001"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """With the example model, added as the manual says."""
    folder = tmp_path_factory.mktemp("manual") / "data"
    (folder / "models").mkdir(parents=True)
    shutil.copy(ROOT / "examples" / "same_weekday.py", folder / "models")
    settings = 'simulated = true\ntimezone = "Europe/Madrid"\nworkers = 1\nmodels = ["recency", "same_weekday"]\n'
    (folder / "power_pipeline.toml").write_text(settings + "[model.same_weekday]\nweeks = 3\n")
    return folder, command("demo", folder, "--sites", "2")


def python(*arguments, cwd):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_demo_runs_and_says_that_it_is_simulated(demo):
    folder, done = demo
    assert "Forecast 2 of 2 sites" in done.stdout
    assert "simulated" in done.stderr
    assert "Notes (1):\n  power_pipeline.toml has no `country`" in done.stderr
    assert len(Results(folder).forecast()) == 2 * 120
    assert all("is simulated" in page.read_text() for page in (folder / "reports").rglob("*.html"))


def test_the_python_examples_run_and_only_the_last_needs_mlflow(demo):
    page = (ROOT / "docs" / "how-to" / "use-from-python.md").read_text()
    *plain, last = re.findall(r"```python\n(.*?)```", page, re.S)
    alone = "import sys; assert not {'dagster', 'mlflow'} & set(sys.modules)"
    assert "[120 rows" in python(
        "-W", "error::UserWarning:power_pipeline", "-c", "\n".join([*plain, alone, last]), cwd=demo[0].parent
    )


def test_the_example_model_conforms_and_is_in_the_graph_the_backtests_and_the_report(demo, tmp_path):
    folder, store = demo[0], Store(demo[0])
    assert "passes" in python("models/same_weekday.py", cwd=folder)
    with dagster_of(folder) as instance:
        assert SITE in instance.get_materialized_partitions(dg.AssetKey("same_weekday"))
    assert store.working.fitted("same_weekday").read(SITE, store.latest_origin).facts == {"weeks": 3}
    assert "same_weekday" in set(store.working.scores.read(SITE, store.latest_origin)["model"])
    assert "same_weekday" in store.report_path.read_text()
    command("backtest", folder, "--origins", "2025-11-03", "--model", "same_weekday", "--out", tmp_path / "f.parquet")

    published = Results(folder).forecast(SITE)
    assert "same_weekday" in published["model"][0]
    np.testing.assert_allclose(registered_forecasts(folder, [SITE], tmp_path / "out.parquet")["p"], published["p"])


def test_the_manual_shows_the_example_model_as_it_is():
    shown = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "how-to" / "add-a-model.md").read_text(), re.S)[1]
    assert shown == (ROOT / "examples" / "same_weekday.py").read_text().split('"""\n\n', 1)[1]


@pytest.mark.long
def test_the_built_site_holds_the_api_and_the_files_that_it_links_to_and_asks_no_other_host(tmp_path):
    python("-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path, cwd=ROOT)
    with browser_page() as page:
        page.goto((tmp_path / "explanation" / "benchmarks.html").as_uri())
        page.locator("article").get_by_role("link", name="accuracy", exact=True).click()
        page.locator("article").get_by_role("link", name="The method").click()
        page.wait_for_url("**/explanation/benchmarks.html")

        page.goto((tmp_path / "how-to" / "add-a-model.html").as_uri())
        page.get_by_role("link", name="examples/same_weekday.py").click()
        page.wait_for_url("**/same_weekday.py.html")
        assert "class SameWeekday(Model)" in page.locator("article").inner_text()

        page.goto((tmp_path / "reference" / "api.html").as_uri(), wait_until="networkidle")
        for name in power_pipeline.__all__:
            assert page.locator(f'[id="power_pipeline.{name}"]').count() == 1, name
        assert page.refused == []


@pytest.mark.parametrize("page", [*PAGES, *TABLES], ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_it_names_exist(page):
    folders = ("power_pipeline", "examples", "docs")
    sources = [path.as_posix() for top in folders for path in (ROOT / top).rglob("*.py")]
    for name in re.findall(r"`(?:\.\./)*([a-z_/]+\.py)`", page.read_text()):
        assert any(source.endswith(f"/{name}") for source in sources), name


@pytest.mark.parametrize("table", TABLES, ids=lambda path: path.stem)
def test_each_measured_table_is_in_the_manual_and_its_benchmark_still_loads(table):
    assert f"results/{table.name}" in (ROOT / "docs" / "explanation" / "benchmarks.md").read_text()
    module = re.search(r"`python -m (benchmarks[\w.]+)", table.read_text())[1]
    assert import_module(module).__doc__

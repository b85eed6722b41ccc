"""`ui` behind the real nginx, set up from deploy/nginx.conf as the manual says, and seen through a real browser."""

import os
import re
import shutil
import subprocess
import tomllib
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import dagster as dg
import pytest
import requests
from mlflow import MlflowClient
from playwright.sync_api import sync_playwright

from power_pipeline_tests.browser import OFFLINE
from power_pipeline_tests.projects import COMMAND, ENVIRONMENT, command, dagster_of, small_project
from power_pipeline_tests.servers import eventually, free_port, listens, running, served_ui

pytestmark = pytest.mark.cluster
DEPLOY = Path(__file__).parents[1] / "deploy"
NAME, LOGIN = "forecast.test", ("ada", "correct horse")
PATHS = [
    *("/explorer/", "/explorer/_stcore/health", "/explorer/_stcore/stream", "/report/"),
    *("/dagster/", "/dagster/graphql", "/mlflow/", "/mlflow/api/2.0/mlflow/registered-models/search"),
]


@contextmanager
def nginx(folder, project, port):
    ports = tomllib.loads((project / "power_pipeline.toml").read_text())
    site = (DEPLOY / "nginx.conf").read_text()
    for shipped, here in {
        "https://forecast.example.com": f"https://{NAME}:{port}",
        "forecast.example.com": NAME,
        "listen 443": f"listen 127.0.0.1:{port}",
        "/etc/power-pipeline": folder,
        "/srv/power-pipeline": project,
        "127.0.0.1:3000": f"127.0.0.1:{ports['dagster_port']}",
        "127.0.0.1:5000": f"127.0.0.1:{ports['mlflow_port']}",
        "127.0.0.1:8501": f"127.0.0.1:{ports['explorer_port']}",
    }.items():
        assert shipped in site
        site = site.replace(shipped, str(here))
    certificate = f"req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN={NAME} -keyout key.pem -out certificate.pem"
    subprocess.run(
        ["openssl", *certificate.split(), "-addext", "subjectAltName=IP:127.0.0.1"],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    hashed = subprocess.check_output(["openssl", "passwd", "-6", "-stdin"], input=LOGIN[1], text=True)
    (folder / "users").write_text(f"{LOGIN[0]}:{hashed}")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    own_folders = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
        f"http {{ include /etc/nginx/mime.types; access_log off; {own_folders}\n{site} }}"
    )
    program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    with running([program, "-e", "stderr", "-c", folder / "nginx.conf"], folder / "nginx.log") as server:
        eventually(lambda: listens(port) or server.poll() is not None)
        assert server.poll() is None, (folder / "nginx.log").read_text()
        yield


@contextmanager
def logged_in_page():
    """It finds the server's name on this machine, and no other name at all. It lists the replies that were refusals."""
    with sync_playwright() as playwright:
        only_here = f"--host-resolver-rules=MAP {NAME} 127.0.0.1, MAP * ~NOTFOUND"
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=[*OFFLINE, only_here])
        login = {"username": LOGIN[0], "password": LOGIN[1]}
        page = browser.new_page(
            http_credentials=login, ignore_https_errors=True, viewport={"width": 1500, "height": 950}
        )
        page.set_default_timeout(120_000)
        page.refusals, page.sockets_heard = [], set()
        page.on("response", lambda reply: reply.status in (400, 403, 502) and page.refusals.append(reply.url))
        page.on("websocket", lambda socket: socket.on("framereceived", lambda _: page.sockets_heard.add(socket.url)))
        yield page


def test_all_three_uis_work_when_logged_in_and_none_answers_otherwise(tmp_path, monkeypatch):
    port, far_off = free_port(), datetime.now(ZoneInfo("Europe/Berlin")) + timedelta(hours=12)
    public = f"https://{NAME}:{port}"
    settings = f'public_url = "{public}/"\n[schedule]\nat = "{far_off:%H:%M}"\n'
    project = small_project(tmp_path / "project", settings, ["seasonal_naive"])
    command("run", project)
    with dagster_of(project) as instance:
        [record] = instance.fetch_materializations(
            dg.AssetRecordsFilter(dg.AssetKey("registered_models"), ["B"]), 1
        ).records
    model_link = record.asset_materialization.metadata["mlflow_model"].value

    with served_ui(COMMAND, project, ENVIRONMENT) as (dagster, mlflow, explorer), nginx(tmp_path, project, port):
        assert all(link.startswith(f"{public}/") for link in (dagster, mlflow, explorer, model_link))

        def status(path, login=None, **headers):
            address, certificate = f"https://127.0.0.1:{port}{path}", str(tmp_path / "certificate.pem")
            return requests.get(address, auth=login, headers=headers, verify=certificate, timeout=60).status_code

        assert {status(path, login) for path in PATHS for login in (None, (LOGIN[0], "wrong"))} == {401}
        assert {status(path, LOGIN, Origin="https://other.test") for path in PATHS} == {403}

        for name, value in {
            "USERNAME": LOGIN[0],
            "PASSWORD": LOGIN[1],
            "SERVER_CERT_PATH": tmp_path / "certificate.pem",
        }.items():
            monkeypatch.setenv(f"MLFLOW_TRACKING_{name}", str(value))
        client = MlflowClient(*[f"https://127.0.0.1:{port}/mlflow"] * 2)
        assert {model.name for model in client.search_registered_models()} == {"A", "B"}

        with logged_in_page() as page:
            page.goto(public)
            page.get_by_role("link", name="Accuracy").click()
            page.wait_for_url(f"{explorer}/accuracy")
            page.reload()
            page.locator(".js-plotly-plot").first.wait_for()
            assert page.get_by_role("link", name=re.compile("Dagster")).get_attribute("href") == dagster
            page.screenshot(path=tmp_path / "explorer.png")

            page.goto(f"{dagster}/runs/{record.run_id}")
            page.get_by_text("RUN_SUCCESS").or_(page.get_by_text("Success")).first.wait_for()
            eventually(lambda: page.wait_for_timeout(100) or len(page.sockets_heard) == 2, seconds=120)
            page.screenshot(path=tmp_path / "dagster.png")

            page.goto(mlflow)
            page.get_by_text("B, 20").first.wait_for()
            page.screenshot(path=tmp_path / "mlflow.png")
            page.goto(model_link)
            page.get_by_text("champion").first.wait_for()

            page.goto(f"{public}/report/")
            page.get_by_role("link", name="B", exact=True).first.wait_for()
            assert page.refusals == []

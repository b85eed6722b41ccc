"""`power-pipeline ui`."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import typer

from power_pipeline.cli.terminal import DEFAULT_FOLDER, Folder, say
from power_pipeline.errors import RunError
from power_pipeline.settings.addresses import LOOPBACK, PUBLIC_PATHS, ui_address

if TYPE_CHECKING:
    from power_pipeline.settings.project import Settings
    from power_pipeline.storage.store import Store

STARTUP_SECONDS = 180


def ui(folder: Folder = DEFAULT_FOLDER) -> None:
    """Start Dagster, with its daemon, MLflow and the explorer on this machine only. Ctrl-C stops them."""
    from power_pipeline.defs.instance import dagster_home
    from power_pipeline.models.registry import nightly_models
    from power_pipeline.report import explorer
    from power_pipeline.storage.store import Store
    from power_pipeline.storage.tracking import is_served, mlflow_address, tracking_uri

    store = Store(folder)
    nightly_models(store.settings)
    uri, public_url = tracking_uri(store.home), store.settings.public_url
    runs_page = _mlflow_runs_page(store)
    ports = _ports(store.settings, with_mlflow=runs_page is not None and not is_served(uri))
    addresses = {"MLflow": mlflow_address(store)} | {name: ui_address(name, ports[name], public_url) for name in ports}
    addresses["MLflow"] += runs_page or "/"
    environment = {
        **os.environ,
        "POWER_PIPELINE_HOME": str(store.home),
        "DAGSTER_HOME": str(dagster_home(store.home)),
        # Dagster and MLflow start their own parts by name.
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
        # As an argument, a password in it would show in the list of processes.
        "MLFLOW_BACKEND_STORE_URI": uri,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        **explorer.ENVIRONMENT,
        **address_settings(public_url, os.environ),
        **{variable: addresses[name] for name, variable in explorer.LINKS.items()},
    }
    commands = {
        "Dagster": ["dagster", "dev", "-m", "power_pipeline.definitions"],
        "MLflow": ["mlflow", "server", "--no-serve-artifacts", "--workers", "1"],
    }
    commands = {name: [*start, "--host", LOOPBACK, "--port", str(ports.get(name))] for name, start in commands.items()}
    commands["Explorer"] = explorer.command(LOOPBACK, ports["Explorer"])

    for stop in (signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if os.name == "posix" else [])):
        signal.signal(stop, signal.default_int_handler)
    logs = store.home / "logs"
    logs.mkdir(exist_ok=True)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        running: dict[str, tuple[int, subprocess.Popen]] = {}
        stack.callback(lambda: _stop([server for _, server in running.values()]))
        for name, port in ports.items():
            log = stack.enter_context((logs / f"{name.lower()}.log").open("wb"))
            server = subprocess.Popen(
                [sys.executable, "-m", *commands[name]],
                cwd=logs,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            running[name] = (port, server)
        say(f"Starting. Their logs are in {logs}")
        deadline = time.monotonic() + STARTUP_SECONDS
        for name, (port, server) in running.items():
            while not _answers(port):
                if server.poll() is not None or time.monotonic() > deadline:
                    raise RunError(f"{name} did not start. See {logs / f'{name.lower()}.log'}.")
                time.sleep(0.3)
            typer.echo(f"{name}: {addresses[name]}")
        if store.report_path.exists():
            typer.echo(f"Report: {f'{public_url}/report/' if public_url else store.report_path.as_uri()}")
        say(_about_nights(store.settings))
        while not (ended := [name for name, (_, server) in running.items() if server.poll() is not None]):
            time.sleep(0.5)
        raise RunError(f"{ended[0]} stopped. See {logs / f'{ended[0].lower()}.log'}.")


def address_settings(public_url: str | None, given: Mapping[str, str]) -> dict[str, str]:
    """The variables that let the servers answer under the public address, and under any that the user has `given`."""

    def added(name: str, separator: str, *values: str) -> dict[str, str]:
        return {name: separator.join(dict.fromkeys(filter(None, (*given.get(name, "").split(separator), *values))))}

    public = urlsplit(public_url or "")
    variables = added("STREAMLIT_SERVER_ALLOWED_HOSTS", " ", LOOPBACK, "localhost", public.hostname or "")
    if public_url:
        variables |= added("STREAMLIT_SERVER_CORS_ALLOWED_ORIGINS", " ", public_url)
        variables |= added("MLFLOW_SERVER_ALLOWED_HOSTS", ",", f"{LOOPBACK}:*", "localhost:*", public.netloc)
        variables |= added("MLFLOW_SERVER_CORS_ALLOWED_ORIGINS", ",", public_url)
        # The other two use relative links, so the proxy takes their prefixes off and they need not know them.
        variables["DAGSTER_WEBSERVER_PATH_PREFIX"] = PUBLIC_PATHS["Dagster"]
    return variables


def _mlflow_runs_page(store: "Store") -> str | None:
    """None if MLflow is down. Forecasts do not need it, so the schedule must start all the same."""
    from power_pipeline.storage.tracking import Tracking, tracking_error

    try:
        return Tracking(store).runs_page
    except Exception as error:
        say(f"MLflow cannot be reached. Nights will run, and their records will wait for it. {tracking_error(error)}")
        return None


def _about_nights(settings: "Settings") -> str:
    if settings.simulated:
        return "Simulated data gains no days, so the nightly schedule starts switched off."
    return f"Each night at {settings.schedule.at} ({settings.timezone}) it forecasts from the midnight just past."


def _ports(settings: "Settings", with_mlflow: bool) -> dict[str, int]:
    """Each server's own, or the next that is free. Behind a proxy only its own will do."""
    wanted = {"Dagster": settings.dagster_port, "MLflow": settings.mlflow_port, "Explorer": settings.explorer_port}
    ports: dict[str, int] = {}
    for name in (name for name in wanted if with_mlflow or name != "MLflow"):
        ports[name] = port = _free_port(wanted[name], taken=set(ports.values()))
        if port != wanted[name] and settings.public_url:
            raise RunError(
                f"port {wanted[name]} is busy, and the proxy expects {name} there. Free it, and start again."
            )
        if port != wanted[name]:
            say(f"Port {wanted[name]} is busy, so {name} is on {port}. Set {name.lower()}_port to keep links right.")
    return ports


def _free_port(wanted: int, taken: set[int]) -> int:
    for port in (port for port in range(wanted, min(wanted + 100, 65536)) if port not in taken):
        with suppress(OSError), socket.create_server((LOOPBACK, port)):
            return port
    raise RunError(f"no port from {wanted} on is free.")


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def _stop(servers: list[subprocess.Popen]) -> None:
    """Ask the servers to stop, then end whatever is left of the processes that they started."""
    # A second Ctrl-C cuts the wait short, and must not cut the ending short.
    with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
        for server in servers:
            server.terminate()
        deadline = time.monotonic() + 20
        for server in servers:
            server.wait(max(deadline - time.monotonic(), 0))
    for server in servers:
        server.kill()
        if os.name == "posix":
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)
    for server in servers:
        server.wait()

"""Processes that a test starts on loopback, and always ends."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import psutil

from power_pipeline.report import explorer
from power_pipeline_tests.projects import ENVIRONMENT

DAGSTER, MLFLOW = "http://127.0.0.1:3000", "http://127.0.0.1:5000"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def refusing_port():
    """A port that is this test's own, and refuses every connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@contextmanager
def listener(*replies):
    """A webhook's address, and the bodies that it has got. It gives the `replies` first: a status, or None for none."""
    bodies, pending = [], list(replies)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null"))
            if status := pending.pop(0) if pending else 204:
                self.send_response(status)
                self.end_headers()

        do_GET = do_POST

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/secret", bodies
        finally:
            server.shutdown()


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def eventually(condition, seconds=400, pause=0.3):
    """The condition's first true value. The limit only stops a hang."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return value


def kill_tree(process):
    with suppress(psutil.NoSuchProcess):
        for each in (psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                each.kill()
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def running(arguments, log, **options):
    with log.open("ab") as output:
        process = subprocess.Popen(
            list(map(str, arguments)), stdout=output, stderr=output, start_new_session=True, cwd=log.parent, **options
        )
        try:
            yield process
        finally:
            if process.poll() is None:
                kill_tree(process)


@contextmanager
def served_explorer(home):
    """The explorer alone, served as `ui` serves it: its address and its process."""
    port, links = free_port(), dict(zip(explorer.LINKS.values(), (DAGSTER, MLFLOW), strict=True))
    environment = ENVIRONMENT | explorer.ENVIRONMENT | links | {"POWER_PIPELINE_HOME": str(home)}
    arguments = [sys.executable, "-m", *explorer.command("127.0.0.1", port)]
    with running(arguments, home.parent / "explorer.log", env=environment) as server:
        eventually(lambda: listens(port) or server.poll() is not None)
        yield f"http://127.0.0.1:{port}", server


@contextmanager
def served_ui(program, folder, environment):
    """`ui` on free ports: its three addresses. It must listen on loopback alone, and leave nothing when stopped."""
    settings = folder / "power_pipeline.toml"
    ports = "".join(f"{name}_port = {free_port()}\n" for name in ("dagster", "mlflow", "explorer"))
    settings.write_text(ports + settings.read_text())
    ui = subprocess.Popen([program, "ui", folder], cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)
    try:
        yield [ui.stdout.readline().split()[1] for _ in range(3)]
        started, hosts = psutil.Process(ui.pid).children(recursive=True), set()
        for child in started:
            with suppress(psutil.NoSuchProcess):
                hosts |= {each.laddr.ip for each in child.net_connections() if each.status == "LISTEN"}
        assert hosts == {"127.0.0.1"}
    finally:
        ui.send_signal(signal.SIGINT)
        try:
            ui.communicate(timeout=120)
        finally:
            if ui.poll() is None:
                kill_tree(ui)
    assert ui.returncode == 0
    assert [each for each in psutil.wait_procs(started, timeout=10)[1] if each.status() != psutil.STATUS_ZOMBIE] == []

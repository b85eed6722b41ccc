"""A stand-in for Open-Meteo on loopback, which answers as the service's documentation and source say."""

import json
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

UNITS = {"temperature_2m": "°C", "dew_point_2m": "°C", "relative_humidity_2m": "%", "precipitation": "mm"}
UNITS |= {"shortwave_radiation": "W/m²", "wind_speed_10m": "m/s", "wind_speed_100m": "m/s", "cloud_cover": "%"}
HOURLY_LIMIT = "Hourly API request limit exceeded. Please try again in the next hour."


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        server.asked.append((url.path, query))
        trouble = server.troubles.pop(0) if server.troubles else None
        if "start_date" in query:
            times = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h", tz="UTC")
        else:
            past, days = int(query["past_days"]), int(query["forecast_days"])
            times = pd.date_range(server.now.date() - timedelta(past), periods=24 * (past + days), freq="h", tz="UTC")
        times = times[:30] if trouble == "few hours" else times
        hourly, units = {"time": times.as_unit("s").asi8.tolist()}, {}
        for name in query["hourly"].split(","):
            values = server.value(url.path, name, times)
            hourly[name] = {"nulls": [None] * len(values), "short arrays": values[:5]}.get(trouble, values)
            units[name] = UNITS[name.partition("_previous_day")[0]]
        units |= {"temperature_2m": "°F"} if trouble == "other units" else {}
        status, body = 200, json.dumps({"hourly": hourly, "hourly_units": units})
        if isinstance(trouble, int):
            status, body = trouble, json.dumps({"error": True, "reason": f"No luck with key {query.get('apikey')}"})
        if trouble == "hourly limit":
            status, body = 429, json.dumps({"error": True, "reason": HOURLY_LIMIT})
        body = {"cut short": body[:99], "html": "<html>"}.get(trouble, body).encode()
        if trouble == "hangs up":
            return
        if trouble == "slow":
            server.finished.wait(5)
            return
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        if trouble == 429:
            self.send_header("Retry-After", "45")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class StandIn(ThreadingHTTPServer):
    """It notes each request in `asked`, and answers the next ones with the faults in `troubles`."""

    def __init__(self, now):
        super().__init__(("127.0.0.1", 0), Handler)
        self.now, self.asked, self.troubles = now, [], []
        self.finished = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.finished.set()
        self.shutdown()
        self.server_close()

    def value(self, path, name, times):
        """Every variable is the hour of the day, so that a shift shows. The forecast service adds a half."""
        return (times.hour + 0.5 * (path == "/forecast")).tolist()

    def url(self, path):
        return f"http://127.0.0.1:{self.server_port}/{path}"

    def settings(self):
        return {"enabled": True, "forecast_url": self.url("forecast"), "archive_url": self.url("archive")}

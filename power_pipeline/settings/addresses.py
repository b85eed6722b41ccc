"""Where people find the three UIs: on this machine's ports, or under one public address behind a proxy."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator

LOOPBACK = "127.0.0.1"
PUBLIC_PATHS = {"Dagster": "/dagster", "MLflow": "/mlflow", "Explorer": "/explorer"}
"""As in deploy/nginx.conf."""


def ui_address(name: str, port: int, public_url: str | None) -> str:
    return f"{public_url}{PUBLIC_PATHS[name]}" if public_url else f"http://{LOOPBACK}:{port}"


def _as_browsers_send_it(text: str) -> str:
    """The servers compare it, letter for letter, with the Origin header of each request."""
    advice = 'Write it like "https://forecast.example.com", with no path and no login.'
    try:
        url = urlsplit(text.strip().lower())
        usual_port = url.port in (None, {"http": 80, "https": 443}.get(url.scheme))
    except ValueError:
        raise ValueError(f"this is not an address. {advice}") from None
    has_more = url.path.strip("/") or url.query or url.fragment or set(url.netloc) & set("@*, ")
    if url.scheme not in ("http", "https") or not url.hostname or has_more:
        raise ValueError(f"this is not the address of a whole site. {advice}")
    return f"{url.scheme}://{url.netloc.removesuffix(f':{url.port}') if usual_port else url.netloc}"


PublicUrl = Annotated[str, AfterValidator(_as_browsers_send_it)]

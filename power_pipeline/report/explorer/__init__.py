"""The explorer: a Streamlit app over a project's stored results. It reads, and never writes."""

from pathlib import Path

SCRIPT = Path(__file__).with_name("app.py")
ENVIRONMENT = {
    "STREAMLIT_BROWSER_GATHER_USAGE_STATS": "false",
    "STREAMLIT_SERVER_HEADLESS": "true",
    "STREAMLIT_SERVER_ALLOWED_HOSTS": "127.0.0.1 localhost",
    "STREAMLIT_SERVER_FILE_WATCHER_TYPE": "none",
    "STREAMLIT_RUNNER_MAGIC_ENABLED": "false",
    "STREAMLIT_RUNNER_POST_SCRIPT_GC": "false",
    "STREAMLIT_CLIENT_TOOLBAR_MODE": "minimal",
    "STREAMLIT_CLIENT_SHOW_ERROR_LINKS": "false",
    "STREAMLIT_THEME_BASE": "light",
    "STREAMLIT_THEME_PRIMARY_COLOR": "#1d5fbf",
    "STREAMLIT_THEME_BASE_FONT_SIZE": "15",
}
"""Streamlit's settings. As variables they override a user's own config.toml, and need no file beside the script."""
LINKS = {"Dagster": "POWER_PIPELINE_DAGSTER_URL", "MLflow": "POWER_PIPELINE_MLFLOW_URL"}
"""The variables in which `ui` says where the other servers are."""


def command(host: str, port: int) -> list[str]:
    """The arguments after `python -m` that start the explorer."""
    return [__name__, "run", str(SCRIPT), "--server.address", host, "--server.port", str(port)]

"""Short-term electric load forecasts for a fleet of sites.

The names in `__all__` are the public API. Every module of the package is private.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from power_pipeline.api import Results, backtest, forecast, read_export
    from power_pipeline.errors import InputError
    from power_pipeline.models.base import Fitted, Model, ModelError
    from power_pipeline.models.conformance import check_model
    from power_pipeline.prepare.history import History

__version__ = "0.2.0"
__all__ = [
    "Fitted",
    "History",
    "InputError",
    "Model",
    "ModelError",
    "Results",
    "backtest",
    "check_model",
    "forecast",
    "read_export",
]
_HOMES = {
    **dict.fromkeys(("Results", "backtest", "forecast", "read_export"), "api"),
    **dict.fromkeys(("Fitted", "Model", "ModelError"), "models.base"),
    "History": "prepare.history",
    "InputError": "errors",
    "check_model": "models.conformance",
}

# Both libraries report usage unless told not to, and read these when they are first imported.
os.environ.setdefault("DAGSTER_DISABLE_TELEMETRY", "1")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")


def __getattr__(name: str) -> Any:
    """Imported when first used, so that `--help` does not wait for pandas."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""A project's status as sentences, and in Prometheus's text format."""

from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from power_pipeline.monitoring.status import Status

MOST_LISTED = 10


def as_text(status: Status, timezone: str) -> list[str]:
    lines = [f"{status.project}: {'the forecast is fresh.' if status.fresh else f'NOT FRESH. {status.overdue}'}"]
    if status.origin and status.age_seconds is not None:
        start = f"{status.origin.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M} ({timezone})"
        lines.append(f"The latest forecast starts at {start}, {_age(status.age_seconds)}.")
        counts = f"{len(status.fallback)} on a fallback, {len(status.stale)} stale, {len(status.failed)} failed"
        lines.append(f"Sites: {status.sites}, with {counts}.")
    if status.last_night_failure:
        lines.append(f"The last night failed: {status.last_night_failure}")
    waiting = {name: output for name, output in status.outputs.items() if output.unsent_origins or output.error}
    sections: dict[str, Sequence[str] | Mapping[str, str]] = {
        "Stale, with no reading in four weeks": status.stale,
        "Failed": status.failed,
        "On a fallback": status.fallback,
        "Left out of the latest update": status.not_updated,
        "Models that fail across the fleet": list(status.failing_models.values()),
        "No weather for the days ahead": status.without_weather,
        "Weather warnings": status.weather_warnings,
        "Files set aside": status.files_set_aside,
        "Sources that could not be fetched": {name: each.error for name, each in status.sources.items() if each.error},
        "Outputs that are behind": {
            name: f"{each.unsent_origins} origin{' is' if each.unsent_origins == 1 else 's are'} unsent. {each.error}"
            for name, each in waiting.items()
        },
        "Edited since the last night": status.edited_settings,
    }
    for title, entries in sections.items():
        items = [f"{name}: {entries[name]}".strip() for name in entries] if isinstance(entries, Mapping) else entries
        if items:
            lines += [f"{title} ({len(items)}):", *(f"  {item}" for item in items[:MOST_LISTED])]
        if len(items) > MOST_LISTED:
            lines.append(f"  ... and {len(items) - MOST_LISTED} more, which --format json lists")
    if status.waiting_for_mlflow:
        lines.append(f"Records that wait for MLflow: {status.waiting_for_mlflow}.")
    return lines


def _age(seconds: float) -> str:
    size = abs(seconds)
    unit, length = ("minutes", 60) if size < 2 * 3600 else ("hours", 3600) if size < 2 * 86400 else ("days", 86400)
    return f"{size / length:.0f} {unit} {'ago' if seconds >= 0 else 'from now'}"


def as_prometheus(status: Status) -> str:
    """Sites are counted and not named, since a label for each would swamp the server."""
    registry = CollectorRegistry()

    def gauge(name: str, about: str, value: float | None) -> None:
        if value is not None:
            Gauge(f"power_pipeline_{name}", about, ["project"], registry=registry).labels(status.project).set(value)

    def gauges(name: str, about: str, label: str, values: Mapping[str, float]) -> None:
        family = Gauge(f"power_pipeline_{name}", about, ["project", label], registry=registry)
        for key, value in values.items():
            family.labels(status.project, key).set(value)

    gauge("fresh", "1 if the latest forecast is as fresh as the schedule requires.", status.fresh)
    gauge("forecast_age_seconds", "The time since the latest forecast's origin.", status.age_seconds)
    gauge("forecast_origin_timestamp_seconds", "That origin.", status.origin.timestamp() if status.origin else None)
    gauge("last_night_failed", "1 if a night has failed since the last good one.", bool(status.last_night_failure))
    troubled = {"fallback": len(status.fallback), "stale": len(status.stale), "failed": len(status.failed)}
    by_state = {"forecast": status.sites - sum(troubled.values()), **troubled}
    gauges("sites", "Sites, by what the last night gave them.", "state", by_state)
    gauge("sites_not_updated", "Sites that the latest update left out.", len(status.not_updated))
    gauge("sites_without_weather", "Sites with no weather for the days ahead.", len(status.without_weather))
    gauge("weather_warnings", "Warnings from fetching weather.", len(status.weather_warnings))
    gauge("failing_models", "Models that fail across the fleet.", len(status.failing_models))
    gauge("files_set_aside", "Raw files that cannot be read.", len(status.files_set_aside))
    sources_up = {name: not source.error for name, source in status.sources.items()}
    gauges("source_up", "0 if the source's last fetch failed.", "source", sources_up)
    outputs_up = {name: not output.error for name, output in status.outputs.items()}
    gauges("output_up", "0 if the output's last write failed.", "output", outputs_up)
    unsent = {name: output.unsent_origins for name, output in status.outputs.items()}
    gauges("output_unsent_origins", "Origins whose forecasts the output lacks.", "output", unsent)
    gauge("waiting_for_mlflow", "Records that MLflow has not taken yet.", status.waiting_for_mlflow)
    gauge("edited_settings", "Settings edited since the last night.", len(status.edited_settings))
    return generate_latest(registry).decode()

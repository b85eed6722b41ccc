"""What commands print for a person to read: local times, units and few digits.

Each function yields blocks of lines for `print_blocks`.
"""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from power_pipeline.cli.text_table import paragraph, text_table
from power_pipeline.clock import local_date
from power_pipeline.evaluation.columns import quantile_columns
from power_pipeline.ingest.units import reactive_unit
from power_pipeline.insights.wording import amount, chance_in_words, duration
from power_pipeline.report.notes import notes_of
from power_pipeline.storage.store import Store

if TYPE_CHECKING:
    from power_pipeline.report.backtest_page import BacktestReport

Blocks = Iterator[list[str]]
DAY_AND_TIME, FULL_TIME = "%a %d %b %H:%M", "%a %d %b %Y %H:%M"
UNKNOWN = "-"
MOST_SITES = 20
"""A backtest of more sites lists only those with the largest errors."""
PRINTED_LEVELS = (0.01, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99)


def forecast_blocks(store: Store, table: pd.DataFrame) -> Blocks:
    for site, rows in table.groupby("site", sort=False):
        timezone, unit, first = store.settings_of(site).timezone, _unit(store, site, rows), rows.iloc[0]
        places = _decimal_places(rows["p"])
        columns = {"Local time": _times(rows["timestamp"], timezone), _with_unit("P", unit): _fixed(rows["p"], places)}
        for level, name in quantile_columns(rows, "p").items():
            columns[f"{100 * level:g}%"] = _fixed(rows[name], places)
        if rows["q"].notna().any():
            columns[_with_unit("Q", reactive_unit(unit))] = _fixed(rows["q"], places)
        if "q_q10" in rows and rows["q_q10"].notna().any():
            columns["Q, 10 to 90%"] = _ranges(rows["q_q10"], rows["q_q90"], places)
        for name in ("solar", "wind"):
            if name in rows and rows[name].fillna(0).any():
                columns[_with_unit(name.capitalize(), unit)] = _fixed(rows[name], places)
        about = f"Model: {first['model'].replace('_of_', ' of ')}. Weather: {first['weather']}."
        about += "".join(f" Note: {note}." for note in notes_of(rows))
        yield [*_heading(site, first["origin"], timezone), *paragraph(about), *text_table(columns, ["Local time"])]
    yield paragraph("P is active power and Q is reactive power. Load should fall below the 10% column one time in ten.")


def peak_blocks(store: Store, table: pd.DataFrame) -> Blocks:
    for site, rows in table.groupby("site", sort=False):
        timezone, unit = store.settings_of(site).timezone, _unit(store, site, rows)
        places = _decimal_places(rows["peak"])
        columns = {
            "Day": [f"{day:%a %d %b}" for day in rows["date"]],
            _with_unit("Peak", unit): _fixed(rows["peak"], places),
            "10 to 90%": _ranges(rows["peak_q10"], rows["peak_q90"], places),
            "Peak\nat": _times(rows["peak_at"], timezone, "%H:%M"),
            _with_unit("Lowest", unit): _fixed(rows["lowest"], places),
            "Lowest\nat": _times(rows["lowest_at"], timezone, "%H:%M"),
        }
        for name, side, sign in (("limit", "above", 1), ("reverse_limit", "below", -1)):
            if np.isfinite(limit := rows[name].iloc[0]):
                heading = f"Chance {side}\n{amount(sign * limit, unit)}"
                columns[heading] = [chance_in_words(chance) for chance in rows[f"chance_over_{name}"]]
        lines = _heading(site, rows["origin"].iloc[0], timezone)
        spec = store.archive.specs.get(site, _night(store, site, rows))
        if spec and spec.shape and spec.shape.note:
            lines += paragraph(f"Note: {spec.shape.note}.")
        yield [*lines, *text_table(columns, ["Day"])]


def anomaly_blocks(store: Store, events: pd.DataFrame) -> Blocks:
    """A line for each event, with its explanation under it."""
    if events.empty:
        yield ["No anomalies were found."]
        return
    zones = [store.settings_of(site).timezone for site in events["site"]]
    columns = {
        "Site": events["site"].tolist(),
        "From (local time)": [
            f"{at.tz_convert(zone):{FULL_TIME}}" for at, zone in zip(events["start"], zones, strict=True)
        ],
        "Lasts": [duration(round(hours)) for hours in (events["end"] - events["start"]) / pd.Timedelta(hours=1)],
        "Kind": [kind.replace("_", " ") for kind in events["kind"]],
        "Score": _fixed(events["score"], 1),
    }
    yield _with_explanations(text_table(columns, ["Site", "From (local time)", "Kind"]), events["explanation"])


def theft_blocks(leads: pd.DataFrame) -> Blocks:
    for parent, rows in leads.groupby("parent", sort=False):
        columns = {
            "Site": rows["site"].tolist(),
            "Layer": rows["layer"].tolist(),
            "Inspect": ["yes" if is_lead else "no" for is_lead in rows["lead"]],
            "Since": [UNKNOWN if pd.isna(day) else f"{day:%d %b %Y}" for day in rows["since"]],
            "Share": _percents(rows["share"]),
            "Threshold": _percents(rows["threshold"]),
            "Score": _fixed(rows["score"], 1),
        }
        lines = text_table(columns, ["Site", "Layer", "Inspect", "Since"])
        yield [*paragraph(f"{parent} and its children"), *_with_explanations(lines, rows["explanation"])]


def scenario_blocks(name: str, unit: str, timezone: str, table: pd.DataFrame) -> Blocks:
    places = _decimal_places(table["p_base"])
    columns = {"Local time": _times(table["timestamp"], timezone)}
    for channel, its_unit in (("p", unit), ("q", reactive_unit(unit))):
        if table[channel].notna().any():
            title, scenario, published = _with_unit(channel.upper(), its_unit), table[channel], table[f"{channel}_base"]
            columns[f"Published\n{title}"] = _fixed(published, places)
            columns[f"Scenario\n{title}"] = _fixed(scenario, places)
            columns[f"Change\nin {channel.upper()}"] = _fixed(scenario - published, places, "+")
    yield [*_heading(name, table["timestamp"].iloc[0], timezone), *text_table(columns, ["Local time"])]
    peaks = [amount(table[column].max(), unit) for column in ("p", "p_base")]
    yield paragraph(f"The scenario peaks at {peaks[0]}, and the published forecast at {peaks[1]}.")


def backtest_blocks(report: "BacktestReport") -> Blocks:
    by_lead, by_site = report.scorecard.by_lead(), report.scorecard.by_site()
    yield paragraph(report.scope)
    columns = {"Lead time": by_lead.index.tolist(), **_errors(by_lead, report.model)}
    columns["Forecasts"] = [str(count) for count in by_lead["forecasts"]]
    yield text_table(columns, ["Lead time"])

    shown = by_site if len(by_site) <= MOST_SITES else by_site.head(MOST_SITES // 2)
    columns = {"Site": shown["site"].tolist(), **_errors(shown, report.model)}
    columns["MAE"] = [amount(error, unit) for error, unit in zip(shown["mae"], shown["unit"], strict=True)]
    cut = [f"The {len(shown)} sites with the largest errors. --report lists all {len(by_site)}."]
    yield [*(cut if len(shown) < len(by_site) else []), *text_table(columns, ["Site"])]
    shares = report.reliability.share_below.loc[list(PRINTED_LEVELS)]
    columns = {"Quantile": ["Load below it"]}
    yield text_table(
        columns | {f"{100 * level:g}%": _percents([share]) for level, share in shares.items()}, ["Quantile"]
    )
    yield paragraph(f"{report.distribution} {report.limit_warnings}")
    yield paragraph(report.verdict)
    yield paragraph(report.method)


def _errors(summary: pd.DataFrame, model: str) -> dict[str, list[str]]:
    return {
        f"Error of\n{model}": _percents(summary["nrmse"]),
        "Error of\nweekly naive": _percents(summary["naive_nrmse"]),
        "Better\nby": _percents(summary["skill"], 0),
        "Band\ncoverage": _percents(summary["coverage"], 0),
    }


def _night(store: Store, site: str, published: pd.DataFrame) -> date:
    """The night that a forecast rests on."""
    origin = published["origin"].iloc[0]
    update = store.updates.record(origin)
    return update.night if update else local_date(origin, store.settings_of(site).timezone)


def _unit(store: Store, site: str, published: pd.DataFrame) -> str:
    total = store.archive.total_sources.get(site, _night(store, site, published))
    return total.unit if total else store.unit_of(site)


def _heading(name: str, origin: pd.Timestamp, timezone: str) -> list[str]:
    return paragraph(f"{name}, from {origin.tz_convert(timezone):{FULL_TIME}} ({timezone})")


def _with_explanations(lines: list[str], explanations: Iterable[str]) -> list[str]:
    """Put a paragraph under each row of a table whose heading has one line."""
    explained = lines[:2]
    for row, explanation in zip(lines[2:], explanations, strict=True):
        explained += [row, *paragraph(explanation, "    ")]
    return explained


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _times(timestamps: pd.Series, timezone: str, layout: str = DAY_AND_TIME) -> list[str]:
    """A time that the clocks show twice is followed by its offset from UTC."""
    local = pd.DatetimeIndex(timestamps).tz_convert(timezone)
    is_repeated = local.tz_localize(None).tz_localize(timezone, ambiguous="NaT").isna()
    return np.where(is_repeated, local.strftime(f"{layout} %z"), local.strftime(layout)).tolist()


def _decimal_places(values: pd.Series) -> int:
    """Enough to show the largest value to four significant figures."""
    largest = values.abs().max()
    return int(np.clip(3 - np.floor(np.log10(largest)), 0, 9)) if largest > 0 else 0


def _fixed(values: Iterable[float], places: int, sign: str = "") -> list[str]:
    return [f"{value:{sign}z,.{places}f}" if np.isfinite(value) else UNKNOWN for value in values]


def _ranges(lows: Iterable[float], highs: Iterable[float], places: int) -> list[str]:
    return [f"{low} to {high}" for low, high in zip(_fixed(lows, places), _fixed(highs, places), strict=True)]


def _percents(shares: Iterable[float], places: int = 1) -> list[str]:
    return [f"{share:z.{places}%}" if np.isfinite(share) else UNKNOWN for share in shares]

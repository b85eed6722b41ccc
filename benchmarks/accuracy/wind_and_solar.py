"""Nine Dutch substations with wind and solar: the net load, its band, and the estimated generation."""

import pandas as pd

from benchmarks.accuracy.tasks import backtest, open_task
from benchmarks.harness import markdown, run

METERED = {"solar": ("HFDP", "OWD", "WHF"), "wind": ("HAL", "LLS", "NRYN", "WEW", "WWF")}


def measure(quick: bool) -> list[str]:
    """A quick run uses the tuning origins."""
    task = open_task("netherlands", tuning=quick)
    forecasts = backtest(task)
    scores = task.score(forecasts)
    keys = ["site", "origin", "timestamp"]
    truth = task.scored_rows().astype({key: forecasts[key].dtype for key in keys})
    rows = truth.merge(forecasts, on=keys, suffixes=("_measured", ""))
    rows["rMAE"] = (rows["p"] - rows["p_measured"]).abs() / rows["span"]
    rows["coverage"] = rows["p_measured"].between(rows["p_q10"], rows["p_q90"])
    by_site = rows.groupby("site")[["rMAE", "coverage", "solar_capacity", "wind_capacity"]].mean()

    metered = pd.read_parquet(task.folder / "generation.parquet").astype(
        {key: rows[key].dtype for key in ("site", "timestamp")}
    )
    both = rows.merge(metered, on=["site", "timestamp"], suffixes=("", "_metered")).groupby("site")
    correlations = {
        f"{site}, {kind}": {"correlation": both.get_group(site)[kind].corr(both.get_group(site)[f"{kind}_metered"])}
        for kind, sites in METERED.items()
        for site in sites
    }
    return [
        f"The champion forecasts tomorrow at 15 minutes from 06:00, at {len(task.clock_times)} origins in "
        "autumn 2021. The load is Alliander's, from OpenSTEF's examples. The weather is irradiance and wind speed, "
        "and its publisher does not say whether it was forecast or observed. rMAE is the mean absolute error over "
        "the range from the 1st to the 99th percentile of past load.",
        f"The rMAE is **{scores['rmae']:.4f}**, and the 10 to 90% band covers **{scores['coverage']:.1%}**. A tuned "
        f"LightGBM has an rMAE of {task.about['others']['mlforecast LightGBM']} on the scored origins.",
        "By site, with the mean estimated capacities in MW:",
        markdown(by_site, 3),
        "Part of each site's generation is metered. The models never see it. This is its correlation with the forecast "
        "of generation, over the same intervals:",
        markdown(pd.DataFrame.from_dict(correlations, orient="index"), 3),
    ]


if __name__ == "__main__":
    run("accuracy.wind_and_solar", "Wind and solar", measure)

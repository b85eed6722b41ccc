"""Load forecasts that rest on real weather forecasts, on three public tasks."""

from benchmarks.accuracy.tasks import backtest, open_task
from benchmarks.harness import run, table

TASKS = {
    "postcovid": "A city, from IEEE DataPort's Post-COVID competition. Tomorrow, from 08:00. MAE in kW.",
    "texas": "Eight ERCOT zones, with the weather of the WiDS Texas 2021 datathon. A week, from midnight. RMSE in MW.",
    "bigdeal": "Three US utilities, from the BigDEAL Challenge 2022. Tomorrow, from 08:00. MAPE in %.",
}
QUICK_ORIGINS = 2
METHOD = """\
Each task is backtested with its own settings unchanged, and scored by the script that comes with the data. A forecast
uses only the load and the weather issues from before its origin. The correction of the weather was tuned on earlier
origins of the same tasks. One rule, that promotion needs four days of evidence, was added after a first scoring of
`postcovid`."""
CAVEATS = """\
- LightGBM is mlforecast with settings that were tuned on the Sydney fleet. It is refitted every 45 days, and is
  given the weather as it was issued.
- `postcovid` has 26 of the competition's 30 days, so the comparison with the entrants is approximate.
- In `texas`, each day's issue comes about 50 minutes after midnight, so a backtest from midnight has one that is
  23 hours old. A live night would have the newer one. The task's observations end before its first origin.
- The correction lowered `recency`'s error on the tuning origins of `texas`, but raised it slightly on the scored ones.
- `postcovid` is one site with a one-day horizon, so its bands are learnt from only three days of backtests. They were
  too wide on its tuning origins, and are too narrow on the scored ones."""


def measure(quick: bool) -> list[str]:
    """A quick run takes a few tuning origins, so its errors do not compare with the others'."""
    rows = []
    for name in TASKS:
        task = open_task(name, tuning=quick)
        task.origins = task.origins[-QUICK_ORIGINS:] if quick else task.origins
        scores, others = task.score(backtest(task)), dict(task.about["others"])
        peer = others.pop("mlforecast LightGBM")
        entrants = ", ".join(f"{value:,} ({place})" for place, value in others.items())
        errors = (_figure(scores[task.about["metric"]]), _figure(peer))
        rows.append([f"`{name}`", len(task.origins), *errors, entrants, f"{scores['coverage']:.1%}"])
    header = ["Task", "Origins", "Champion", "LightGBM", "The competition", "The 10 to 90% band covers"]
    descriptions = "\n".join(f"- `{name}`: {description}" for name, description in TASKS.items())
    return [METHOD, descriptions, table(header, rows), CAVEATS]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2f}"


if __name__ == "__main__":
    run("accuracy.weather_forecasts", "Accuracy with real weather forecasts", measure)

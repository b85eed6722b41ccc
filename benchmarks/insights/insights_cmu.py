"""PowerCast's what-if scenarios (its Figure 5) and its anomaly (Figure 6), on the CMU campus."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from benchmarks.harness import RESULTS, run, table
from benchmarks.sources.phasors import Phasors, load_phasors
from power_pipeline.insights.anomalies import SiteEvents, Survey, explain_events
from power_pipeline.insights.events import departures
from power_pipeline.insights.expected import compare, expect
from power_pipeline.insights.traits import Traits, concepts_of
from power_pipeline.insights.what_if import Baseline, Scenario, what_if
from power_pipeline.models.base import Fitted
from power_pipeline.models.powercast import Concepts, PowerCast
from power_pipeline.prepare.big import current_of
from power_pipeline.prepare.history import History
from power_pipeline.prepare.tensor import unfold
from power_pipeline.settings.insights import Anomalies

DAYS, BEFORE_THE_15TH, RISES = 23, 17, (0, 0.1, 0.2, 0.3)
ANY_DEPARTURE = Anomalies(threshold=1, least_change=0)


def forecast(data: Phasors, days: int, horizon: int) -> tuple[History, Fitted, np.ndarray]:
    """PowerCast's P and Q at the voltage that was then measured, as in the paper."""
    history = data.history(data.voltage * data.current.conj(), days, horizon)
    history = replace(history, voltage_ahead=data.voltage[days : days + horizon])
    fitted = PowerCast().fit([history])[data.name]
    assert isinstance(fitted, Fitted)
    return history, fitted, PowerCast().predict(fitted, history)


def scenarios(data: Phasors) -> tuple[list[str], dict[float, np.ndarray]]:
    history, fitted, power = forecast(data, DAYS - 2, 2)
    voltage, published = data.voltage[DAYS - 2 : DAYS].ravel(), unfold(power, history.origin, "UTC", ["p", "q"])
    baseline = Baseline(data.name, "", "UTC", history.origin, published, Traits.of(history, ""))
    parameters = Concepts(*(fitted.arrays[name] for name in ("ahead", "hours", "profiles"))).tensor().reshape(-1, 4)
    currents, rows = {}, []
    for rise in RISES:
        result = what_if(baseline, Scenario(scale_g=1 + rise, scale_b=1 + rise))[0]
        currents[rise] = ours = ((result["p"] + 1j * result["q"]).to_numpy() / voltage).conj()
        direct = current_of(parameters * [1 + rise, 1 + rise, 1, 1], voltage)
        means = [ours.real.mean(), ours.imag.mean()]
        rises = [
            f"{mean / part(currents[0]).mean() - 1:+.2%}" for mean, part in zip(means, (np.real, np.imag), strict=True)
        ]
        rows.append([f"{rise:+.0%}", *means, *rises, f"{np.abs(ours / direct - 1).max():.4%}"])
    header = ["G and B", "mean I_r", "mean I_i", "I_r rises", "I_i rises", "farthest hour from equations 1 and 2"]
    return [
        "## Figure 5: more activity on 19 and 20 August",
        "The paper draws the currents rising in step and gives no figures. The last column checks the scenario against "
        "scaling G and B in PowerCast's own extended tensor.",
        table(header, rows),
    ], currents


def anomalies(data: Phasors) -> tuple[list[str], pd.DataFrame, pd.Series]:
    before, fitted, power = forecast(data, BEFORE_THE_15TH, DAYS - BEFORE_THE_15TH)
    after = data.history(data.voltage * data.current.conj(), DAYS, 1)
    nightly = expect(after, DAYS)
    p, q = (np.concatenate([past[:BEFORE_THE_15TH], power[..., n]]) for n, past in enumerate((nightly.p, nightly.q)))
    blocks, found = ["## Figure 6: the anomaly of 15 to 20 August"], []
    for title, expected in {
        "PowerCast's forecast from 15 August": replace(nightly, p=p, q=q),
        "the nightly one": nightly,
    }.items():
        hours, traits = compare(after, expected, before.origin), Traits.of(after, "")
        events = departures(hours, hours["timestamp"][0], ANY_DEPARTURE)
        survey = Survey(SiteEvents(traits=traits, days=DAYS - BEFORE_THE_15TH, events=events), hours)
        ranked = explain_events({data.name: survey}, lambda site, traits=traits: concepts_of(fitted, traits))
        ranked = ranked.sort_values("change", key=abs, ascending=False)
        farthest = hours["timestamp"][(hours["p"] - hours["p_expected"]).abs().idxmax()]
        rows = [
            [f"{row.start:%d %B %H:%M} to {row.end:%d %B %H:%M}", f"{row.score:g}", row.explanation]
            for row in ranked.head(3).itertuples()
        ]
        blocks += [f"Expected load: {title}. The farthest hour is {farthest:%d %B %H:%M}."]
        blocks += [table(["event", "score", "explanation"], rows)]
        found.append((hours, ranked.iloc[0]))
    default = Anomalies()
    return [
        *blocks,
        "The paper marks 16 August, and explains it by 10% more of the background concept, which is 10% on both G and "
        "B, on a day of 88 °F among days of about 80. "
        "It takes the highest deviation, so these are in order of size, which is "
        "not that of their scores. None would be listed by default, when an event needs a "
        f"score of {default.threshold:g} and a change of {default.least_change:.0%}.",
    ], *found[0]


def draw(currents: dict[float, np.ndarray], hours: pd.DataFrame, event: pd.Series) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3), layout="constrained")
    real, imaginary, anomaly = figure.subplots(1, 3, width_ratios=(1, 1, 1.6))
    for (rise, current), colour in zip(currents.items(), "rbgc", strict=True):
        real.plot(current.real, colour, label=f"{rise:+.0%}")
        imaginary.plot(current.imag, colour)
    real.set(xlabel="hours ahead", ylabel="I_r")
    imaginary.set(xlabel="hours ahead", ylabel="I_i")
    figure.legend(loc="outside left center")
    day = 15 + (hours["timestamp"] - hours["timestamp"][0]) / timedelta(days=1)
    anomaly.plot(day, hours["p"], "k.", markersize=3, label="measured")
    anomaly.plot(day, hours["p_expected"], "r", label="PowerCast")
    during = day[hours["timestamp"].between(event["start"], event["end"])]
    anomaly.axvspan(during.min(), during.max(), color="r", alpha=0.12)
    anomaly.set(xlabel="August 2016", ylabel="P")
    anomaly.legend()
    figure.savefig(RESULTS / "insights_cmu.png", dpi=70)


def measure(quick: bool) -> list[str]:
    data = load_phasors("CMU")
    (first, currents), (second, hours, event) = scenarios(data), anomalies(data)
    if not quick:
        draw(currents, hours, event)
    return ["![The scenarios and the top anomaly](insights_cmu.png)", *first, *second]


if __name__ == "__main__":
    run("insights.insights_cmu", "What-if and the anomaly on CMU", measure)

import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest

from power_pipeline.clock import local_date
from power_pipeline.evaluation.metrics import nrmse
from power_pipeline.models.neucast import network
from power_pipeline.models.neucast.conditions import RICH_WEATHER, bin_centres, encode
from power_pipeline.models.neucast.extension import extend, unbroken_days
from power_pipeline.models.neucast.model import NeuCast
from power_pipeline.models.neucast.purification import UNSEEN, purify
from power_pipeline.models.neucast.training import Loss, Stack, StepPlan, Task
from power_pipeline.models.registry import model_class
from power_pipeline.prepare.history import history_at
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.simulate import fleet
from power_pipeline_tests.series import FIRST_DAY, ORIGIN, make_history, make_readings, make_weather


def make_task(days, seed=0, emphasis=None):
    rng = np.random.default_rng(seed)
    weights = dict(network.initial_weights(rng, days, 3, np.zeros(2), rank=2, units=5))
    weights["days"] = rng.normal(size=(days, 2)).astype(np.float32)
    targets = np.where(rng.random((days, 24, 2)) < 0.3, np.nan, rng.normal(size=(days, 24, 2)))
    emphasis = np.ones(days) if emphasis is None else np.array(emphasis)
    return Task(weights, rng.normal(size=(days, 24, 3)), targets, emphasis, StepPlan(100, 40, 0.01, False), seed)


def truth(readings):
    return make_history(readings=readings, origin=ORIGIN + timedelta(days=3)).load.select("pq")[-3:]


@pytest.mark.parametrize("huber", [0, 0.3])
def test_the_stacked_gradient_is_pytorchs_gradient_of_equation_5(huber):
    import torch

    tasks = [make_task(3), make_task(5, seed=1)]
    stack = Stack(tasks, Loss(0.1, 0.01, huber))
    hours = np.stack([task.draw()[0] for task in tasks])
    stack.flat[:] = stack.gradient(hours)
    for task, samples, ours in zip(tasks, hours, stack.unstack(), strict=True):
        w = {name: torch.tensor(array, dtype=float, requires_grad=True) for name, array in task.weights.items()}

        def layer(name, *given, w=w):
            return torch.nn.functional.leaky_relu(torch.cat(given, 1) @ w[name][:, :-1].T + w[name][:, -1], 0.1)

        day, hour = np.divmod(samples, 24)
        d, h, e = w["days"][day], w["hours"][hour], torch.tensor(task.conditions[day, hour])
        output = layer("output", layer("fusion_unit", layer("factor_unit", d, h), layer("external_unit", e)))
        target = torch.tensor(task.targets[day, hour])
        known = target.isfinite()
        error = 2 * torch.nn.functional.huber_loss(output[known], target[known], reduction="sum", delta=huber or 1e9)
        loss = (error + 0.1 * (d.square().sum() + h.square().sum())) / 40
        loss = loss + 0.01 * sum(w[name].square().sum() for name in network.LAYERS)
        (loss / 2).backward()
        for name, tensor in w.items():
            np.testing.assert_allclose(ours[name], tensor.grad, atol=1e-6)


def test_hours_are_drawn_as_they_weigh_and_missing_ones_never():
    task = make_task(3, emphasis=[1, 0, 3])
    counts = np.bincount(task.draw().ravel(), minlength=72).reshape(3, 24)
    measured = np.isfinite(task.targets).any(axis=-1)
    assert not counts[~measured].any()
    assert not counts[1].any()
    assert counts[2, measured[2]].mean() / counts[0, measured[0]].mean() == pytest.approx(3, rel=0.05)


def test_filled_hours_do_not_reach_the_loss():
    history = make_history(readings=make_readings().drop(range(500, 800)))
    [state] = NeuCast().first_pass([history])
    np.testing.assert_array_equal(np.isnan(state.task.targets[..., 0]), history.load["p_ok"] == 0)
    np.testing.assert_allclose(state.task.weights["days"][21:33], 0, atol=1e-6)
    assert not state.kept[21:33].any()


@pytest.mark.parametrize("channels", [["p"], ["p", "q"]])
def test_sites_that_share_a_stack_get_what_they_would_alone(channels):
    readings = [make_readings(seed).iloc[24 * seed :][["timestamp", *channels]] for seed in range(4)]
    histories, model = [make_history(f"S{seed}", rows) for seed, rows in enumerate(readings)], NeuCast()
    assert len({state.task.plan for state in model.first_pass(histories)}) == 1
    together, alone = model.fit(histories)["S2"], model.fit(histories[2:3])["S2"]
    np.testing.assert_allclose(model.predict(together, histories[2]), model.predict(alone, histories[2]), rtol=1e-5)


@pytest.mark.parametrize("given", [{}, {"smoother": "ar"}, {"smoother": "sar"}, {"preset": "paper"}], ids=str)
def test_each_variant_forecasts_closely(given):
    model, history = NeuCast(**given), make_history()
    assert nrmse(truth(make_readings()), model.predict(model.fit([history])["A"], history)) < 0.04


def test_the_paper_preset_has_the_published_settings_and_yields_to_given_ones():
    paper = NeuCast(preset="paper")
    assert (paper.rank, paper.units, paper.batch, paper.rate, paper.alpha, paper.passes) == (4, 16, 32, 5e-4, 0.2, 2)
    assert NeuCast(preset="paper", rank=6) == paper.model_copy(update={"rank": 6})
    assert NeuCast.model_validate_json(paper.model_dump_json()) == paper


def test_a_colder_horizon_raises_the_forecast_without_retraining():
    model, history, colder = NeuCast(), make_history(), make_weather()
    colder.loc[70 * 24 - 1 :, "temperature"] -= 3
    fitted = model.fit([history])["A"]
    rise = model.predict(fitted, make_history(weather=colder)) - model.predict(fitted, history)
    assert rise[..., 0].mean() == pytest.approx(10 * 0.02 * 3, rel=0.3)


@pytest.mark.parametrize("graded", [False, True])
def test_conditions_tell_rain_from_dry_and_skip_what_never_varies(graded):
    rain = np.where(np.arange(240).reshape(10, 24) % 50 == 0, 2.0, 0)
    features = Tensor.of(FIRST_DAY, {"day_type": 0, "lull": 0, "temperature": 20, "precipitation": rain})
    centres = bin_centres(features, 10, RICH_WEATHER, 6)
    assert list(centres) == ["precipitation"]
    np.testing.assert_array_equal(encode(features, centres, graded)[..., -1], rain > 0)


@pytest.mark.parametrize("smoother", ["hw", "sar"])
@pytest.mark.parametrize("removed", [np.r_[20:30], np.r_[3:9, 40:58], np.r_[74:80]], ids=["one", "two", "the last"])
def test_removing_days_keeps_the_weekly_phase(smoother, removed):
    weekend = (np.arange(87) % 7 > 4).astype(float)[:, None]
    factors = weekend[:80] + np.random.default_rng(0).normal(0, 0.01, (80, 1))
    factors[removed], kept = 50, ~np.isin(np.arange(80), removed)
    np.testing.assert_allclose(extend(factors, kept, 7, smoother, False, True), weekend[80:], atol=0.2)


def test_a_closed_gap_has_every_weekday_in_turn():
    kept = ~np.isin(np.arange(60), np.r_[0:2, 10:27, 40:47])
    days = unbroken_days(kept)
    assert kept[days].all()
    assert len(days) == 58 - 14 - 7
    assert (np.diff(days) % 7 == 1).all()


def test_purification_keeps_the_regime_of_the_forecast():
    odd = np.isin(np.arange(125), np.r_[40:80])
    factors, kept = np.random.default_rng(0).normal(size=(125, 4)) + 6 * odd[:, None], np.arange(120) != 5
    regimes, still = purify(factors, kept, 0.2, recent=0)
    assert regimes[5] == UNSEEN
    np.testing.assert_array_equal(still, kept & ~odd[:120])
    np.testing.assert_array_equal(np.flatnonzero(~purify(factors, kept, 0.2, recent=50)[1]), np.r_[5, 40:70])


def test_a_regime_with_too_little_history_removes_nothing():
    factors = np.random.default_rng(0).normal(size=(125, 4)) + 9 * (np.arange(125) >= 115)[:, None]
    regimes, kept = purify(factors, np.ones(120, bool), 0.2, recent=0)
    assert regimes[-1] != regimes[0]
    assert kept.all()


def test_a_load_transfer_is_purified_out_and_the_network_tuned_again():
    readings = make_readings()
    readings.loc[10 * 24 : 35 * 24 - 1, ["p", "q"]] *= 1.6
    history = make_history(readings=readings)
    once, twice = (NeuCast(passes=passes).fit([history])["A"] for passes in (1, 2))
    assert once.arrays["kept"].all()
    np.testing.assert_array_equal(np.flatnonzero(~twice.arrays["kept"]), np.arange(10, 35))
    assert not np.array_equal(once.arrays["output"], twice.arrays["output"])
    assert nrmse(truth(readings), NeuCast().predict(twice, history)) < 0.03


def test_the_loop_stops_when_nothing_is_removed():
    once, often = (NeuCast(passes=passes).fit([make_history()])["A"] for passes in (1, 5))
    assert often.facts == {"regimes": 1, "kept_days": 70}
    np.testing.assert_array_equal(once.arrays["ahead"], often.arrays["ahead"])


def test_regimes_planted_in_the_simulated_fleet_are_recovered():
    simulated, origin = fleet.simulate_fleet(12), fleet.FIRST_DAY + timedelta(days=fleet.DAYS)
    planted = simulated.planted.query("kind == 'regime'")
    assert len(planted) == 4
    for change in planted.itertuples():
        history = history_at(change.site, simulated.readings[change.site], simulated.weather, origin, fleet.SETTINGS)
        regimes = NeuCast().fit([history])[change.site].arrays["regimes"]
        start, end = ((local_date(at, fleet.SETTINGS.timezone) - fleet.FIRST_DAY).days for at in change[3:5])
        days = np.flatnonzero(regimes[: fleet.DAYS] != UNSEEN)
        inside = (days >= start) & (days < end)
        theirs = [label for label in set(regimes[days]) if inside[regimes[days] == label].mean() > 0.5]
        assert (np.isin(regimes[days], theirs) == inside).mean() > 0.95


def test_a_stored_model_forecasts_without_heavy_libraries(tmp_path):
    names = ["neucast", "powercast", "powercast_s", "ar", "sar", "svr", "gbrt"]
    script = f"""
import sys
from pathlib import Path
from power_pipeline.models.base import Fitted
from power_pipeline.models.registry import model_class
from power_pipeline_tests.series import make_history
for name in {names}:
    forecast = model_class(name)().predict(Fitted.load(Path({str(tmp_path)!r}, name)), make_history())
    print(name, forecast.shape)
print(sorted({{"torch", "numba", "sklearn", "statsmodels", "tensorly"}} & set(sys.modules)))
"""
    for name in names:
        model_class(name)().fit([make_history()])["A"].save(tmp_path / name)
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == [*(f"{name} (3, 24, 2)" for name in names), "[]"]

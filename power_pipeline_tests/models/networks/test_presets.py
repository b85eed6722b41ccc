"""The networks as they were published, and whether PowerNet uses the load that it reads."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from power_pipeline.errors import InputError
from power_pipeline.models.base import Fitted
from power_pipeline.models.networks.layers import AnchoredPowerNetwork, PowerNetwork
from power_pipeline.models.networks.powernet import PowerNet
from power_pipeline.models.networks.recurrent import BiLstm, Gru, Lstm
from power_pipeline.models.networks.time_frequency import FfDnn, RDnn
from power_pipeline.models.registry import configured
from power_pipeline.settings.project import Settings
from power_pipeline_tests.models.networks.test_models import ACTUAL, HISTORY


def with_load(load):
    tensor = replace(HISTORY.load, values=HISTORY.load.values.copy())
    tensor["p"][:] = load
    return replace(HISTORY, tensors={**HISTORY.tensors, "load_tensors": tensor})


def wandering_load():
    """A level that drifts for no reason that the weather or the calendar shows, with rare bursts as in a flat."""
    random, shape = np.random.default_rng(0), HISTORY.load["p"].shape
    level = np.convolve(random.normal(size=np.prod(shape)), 0.95 ** np.arange(100), mode="same")
    level[random.choice(len(level) - 200, 3)] += 40
    return 20 + level.reshape(shape)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_powernet_follows_recent_load(preset):
    model = PowerNet(preset=preset, widths=(16,), steps=50, hours=1, longest_window=12)
    load = wandering_load()
    fitted, raised = model.fit_site(with_load(load)), load.copy()
    raised[-1] += 3
    rise = model.predict(fitted, with_load(raised)) - model.predict(fitted, with_load(load))
    assert 0.6 * 3 < rise[0, 0, 0] < 1.2 * 3


def test_an_untrained_lstm_lets_the_load_through():
    torch.manual_seed(0)
    lstm = PowerNetwork(3, 32, dropout=0).lstm
    high, low = (lstm(torch.full((1, 24, 1), level))[0][0, -1] for level in (1.0, -1.0))
    assert (high - low).abs().mean() > 0.1


def test_the_default_powernet_moves_with_the_level_of_the_whole_week():
    torch.manual_seed(0)
    network = AnchoredPowerNetwork(3, 8, dropout=0, lstm_hours=24).eval()
    torch.nn.init.normal_(network.head[-1].weight)
    load, conditions = torch.randn(2, 170), torch.randn(2, 200, 3)
    torch.testing.assert_close(network(load + 5, conditions), network(load, conditions) + 5)


def test_a_powernet_from_the_release_is_run_with_the_layers_and_limits_that_it_had():
    """Such a fit has the published layers under the default preset, and records neither names nor limits."""
    names = [name for name in PowerNet.released_features if name in PowerNet()._conditions(HISTORY)]
    network = PowerNetwork(len(names), 4, dropout=0)
    arrays = {f"p.{name}": np.zeros(values.shape, np.float32) for name, values in network.state_dict().items()}
    arrays |= {"conditions": np.ones((2, len(names))), "p_range": np.array([10.0, 2.0])}
    facts = {"p_width": 4, "p_window": 24, "p_hours": 24, "p_conditions": len(names)}
    for output, forecast in ((1.5, 13), (100, 22)):
        stored = arrays | {"p.head.2.bias": np.array([output], np.float32)}
        assert (PowerNet().predict(Fitted("powernet", "A", HISTORY.origin, stored, facts), HISTORY) == forecast).all()


def test_the_slides_lstm_has_the_weights_that_their_summary_counts():
    arrays = Lstm(preset="paper", window=50, hours=1, steps=1).fit_site(HISTORY).arrays
    # PyTorch gives each gate a second bias, which Keras does not.
    assert sum(array.size for name, array in arrays.items() if name.startswith("p.") and "bias_hh" not in name) == 5701


@pytest.mark.parametrize(("frequency", "inputs"), [(False, 11), (True, 15)])
def test_the_published_dnn_has_the_papers_inputs_and_no_others(frequency, inputs):
    """The paper has twelve time features, but this site has no dew point."""
    fitted = FfDnn(preset="paper", frequency=frequency, steps=1, penalties=(0,)).fit_site(HISTORY)
    assert fitted.arrays["p.first.weight"].shape == (48, inputs)
    assert fitted.arrays["p.head.weight"].shape == (1, 48)


def test_the_published_powernet_has_one_input_for_each_calendar_feature():
    facts = PowerNet(preset="paper", widths=(4,), steps=1).fit_site(HISTORY).facts
    calendar = ["day_of_month_number", "weekday_number", "hour_number", "daytime", "weekend"]
    assert (facts["feature_names"], facts["p_hours"]) == (["temperature", *calendar], 1)


@pytest.mark.parametrize(
    "model",
    [
        *(kind(preset="paper", steps=200, window=168) for kind in (Lstm, Gru, BiLstm)),
        *(kind(preset="paper", steps=100, penalties=(1e-5,)) for kind in (FfDnn, RDnn)),
    ],
    ids=lambda model: model.name,
)
def test_a_published_network_learns_the_shape_of_the_day(model):
    forecast = model.predict(model.fit_site(HISTORY), HISTORY)[..., 0]
    assert np.abs(forecast - ACTUAL).mean() < 0.6 * np.abs(ACTUAL.mean() - ACTUAL).mean()


def test_a_setting_overrides_the_preset_and_both_survive_storage():
    model = configured("gru", Settings(model={"gru": {"preset": "paper", "window": 50}}))
    assert (model.window, model.widths, model.ahead) == (50, (20,), False)
    assert Gru.model_validate(model.model_dump(mode="json")) == model


def test_the_slides_networks_refuse_to_be_told_of_the_hours_ahead():
    with pytest.raises(InputError, match="no input for the hours ahead"):
        configured("lstm", Settings(model={"lstm": {"preset": "paper", "ahead": True}}))

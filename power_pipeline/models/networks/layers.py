"""The networks themselves."""

from collections.abc import Callable

import torch
from torch import nn

from power_pipeline.clock import HOURS_PER_WEEK

State = tuple[torch.Tensor, torch.Tensor]
"""An LSTM layer's output and its cells."""
Finish = Callable[[int, torch.Tensor, torch.Tensor], torch.Tensor]
"""From the hours ahead, the value of the hour before and the last layer's output to the forecast."""
CORRECTION_SCALE = 0.25
"""A correction to one hour persists into the next ones, so it must be small."""


class PowerNetwork(nn.Module):
    """PowerNet. Load (batch, window) and conditions (batch, window + hours, conditions) to (batch, hours)."""

    def __init__(self, conditions: int, width: int, dropout: float) -> None:
        super().__init__()
        self.lstm = responsive(nn.LSTM(1, width, num_layers=2, batch_first=True))
        self.fusion = nn.Sequential(nn.Linear(conditions, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU())
        self.head = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 1))
        self.dropout = nn.Dropout(dropout)

    def forward(self, load: torch.Tensor, conditions: torch.Tensor) -> torch.Tensor:
        return self._roll_out(load, conditions[:, load.shape[1] :], lambda lead, previous, output: output)

    def _roll_out(self, load: torch.Tensor, coming: torch.Tensor, finish: Finish) -> torch.Tensor:
        """Forecast each hour that has conditions, and give the LSTM each forecast as its next reading."""
        fused = self.dropout(self.fusion(coming))  # Equation 2.
        # One mask serves all the hours, or the noise would build up as forecasts are fed back in.
        kept = self.dropout(torch.ones_like(fused[:, 0]))
        _, (hidden, cells) = self.lstm(load[..., None])  # Equation 1.
        states = list(zip(hidden, cells, strict=True))
        values = [load[:, -1:]]
        for lead, hour in enumerate(fused.unbind(1)):
            if lead:
                states = self._step(values[-1], states)
            output = self.head(torch.cat([states[-1][0] * kept, hour], dim=-1))  # Equation 3.
            values.append(finish(lead, values[-1], output))
        return torch.cat(values[1:], dim=1)

    def _step(self, value: torch.Tensor, states: list[State]) -> list[State]:
        """One more hour of the LSTM, cell by cell, which costs far less than a call of the whole layer."""
        after = []
        for state, weights in zip(states, self.lstm.all_weights, strict=True):
            after.append(torch.lstm_cell(value, state, *weights))
            value = after[-1][0]
        return after


class AnchoredPowerNetwork(PowerNetwork):
    """PowerNet on departures from the last week's mean day, with a linear path from recent load to the forecast.

    The window is at least a week long, and the LSTM reads its last `lstm_hours`.
    """

    def __init__(self, conditions: int, width: int, dropout: float, lstm_hours: int) -> None:
        super().__init__(2 * conditions, width, dropout)
        self.lstm_hours = lstm_hours
        self.head[-1] = zero_initialised(nn.Linear(width, 1))
        self.persistence = nn.Parameter(torch.tensor(0.7))
        self.lag_weights = nn.Parameter(torch.tensor([0.1, 0.05, 0.0, 0.0]))

    def forward(self, load: torch.Tensor, conditions: torch.Tensor) -> torch.Tensor:
        window = load.shape[1]
        lead = torch.arange(conditions.shape[1] - window, device=load.device)
        mean_day, mean_conditions = _mean_day(load), _mean_day(conditions[:, :window])
        departure = load - mean_day[:, torch.arange(-window, 0, device=load.device) % 24]
        usual, shape = mean_day[:, lead % 24], mean_day - mean_day.mean(dim=1, keepdim=True)
        lags = [
            departure[:, lead % 24 - 24],
            departure[:, lead % HOURS_PER_WEEK - HOURS_PER_WEEK],
            shape[:, lead % 24],
            shape[:, (lead - 1) % 24],
        ]
        from_lags = (torch.stack(lags, dim=-1) @ self.lag_weights).split(1, dim=1)

        def add_linear_path(lead: int, previous: torch.Tensor, output: torch.Tensor) -> torch.Tensor:
            return torch.addcmul(from_lags[lead], previous, self.persistence).add(output, alpha=CORRECTION_SCALE)

        coming = conditions[:, window:]
        described = torch.cat([coming, 2 * (coming - mean_conditions[:, lead % 24])], dim=-1)
        return usual + self._roll_out(departure[:, -self.lstm_hours :], described, add_linear_path)


def _mean_day(hours: torch.Tensor) -> torch.Tensor:
    """(batch, hours, ...) to (batch, 24, ...): the mean of the last seven days."""
    return hours[:, -HOURS_PER_WEEK:].unflatten(1, (-1, 24)).mean(dim=1)


class SlidesNetwork(nn.Module):
    """The slides' networks. Load (batch, window) and conditions (batch, window + hours, any) to (batch, hours).

    As in the slides' code, the recurrent layer is given the whole window as one step, and a dense layer follows it.
    """

    def __init__(self, cell: str, bidirectional: bool, width: int, window: int, hours: int, temperature: bool) -> None:
        super().__init__()
        self.temperature = temperature
        inputs = window * (1 + temperature)
        self.recurrent = getattr(nn, cell)(inputs, width, batch_first=True, bidirectional=bidirectional)
        self.dense = nn.Linear(width * (1 + bidirectional), hours)
        for name, weights in self.recurrent.named_parameters():
            if name.startswith("weight_ih"):
                nn.init.xavier_uniform_(weights)  # As Keras does. PyTorch's start saturates on a long window.

    def forward(self, load: torch.Tensor, conditions: torch.Tensor) -> torch.Tensor:
        step = torch.cat([load, conditions[:, : load.shape[1], 0]], dim=1) if self.temperature else load
        outputs, _ = self.recurrent(step[:, None])
        return self.dense(outputs[:, 0])


class DirectNetwork(nn.Module):
    """Our recurrent networks. Load (batch, window) and conditions (batch, window + hours, any) to (batch, hours).

    The first condition is read along with the load. The head is told the first `ahead` of them for the hours to come.
    """

    def __init__(self, cell: str, bidirectional: bool, width: int, window: int, hours: int, ahead: int) -> None:
        super().__init__()
        self.hours, self.ahead, self.days = hours, ahead, window // 24
        self.recurrent = getattr(nn, cell)(2 * 24, width, batch_first=True, bidirectional=bidirectional)
        state = width * (1 + bidirectional)
        self.dense = zero_initialised(nn.Linear(state, hours))
        self.context = nn.Linear(state, width)
        self.hourly = nn.Linear(9 + 3 * ahead, width)
        self.head = nn.Sequential(nn.ReLU(), nn.Linear(width, width), nn.ReLU(), zero_initialised(nn.Linear(width, 1)))

    def forward(self, load: torch.Tensor, conditions: torch.Tensor) -> torch.Tensor:
        window = load.shape[1]
        level = load.mean(dim=1, keepdim=True)
        state = self._encode(load - level, conditions[:, :window, 0])
        first_guess, hourly_inputs = self._describe_hours(load, level, conditions)
        hidden = self.hourly(hourly_inputs) + self.context(state)[:, None]
        return first_guess + self.head(hidden)[..., 0] + self.dense(state) / 8

    def _encode(self, load: torch.Tensor, condition: torch.Tensor) -> torch.Tensor:
        """The recurrent layer's last state, after it has read the window a day at a step."""
        batch, window = load.shape
        hours = torch.stack([load, condition], dim=-1)
        days = nn.functional.pad(hours, (0, 0, -window % 24, 0)).reshape(batch, -1, 2 * 24)
        _, state = self.recurrent(days)
        by_direction = state[0] if isinstance(state, tuple) else state  # An LSTM also returns its cells.
        return torch.cat(by_direction.unbind(), dim=-1)

    def _describe_hours(
        self, load: torch.Tensor, level: torch.Tensor, conditions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """A first guess (batch, hours) and the head's inputs (batch, hours, inputs).

        All the hours share the head, so each is told what its own hour of the day did in the window.
        """
        window = load.shape[1]
        lead = torch.arange(self.hours, device=load.device)
        fast_decay, slow_decay = torch.exp(-lead / 6), torch.exp(-lead / 48)

        series = torch.cat([load[..., None], conditions[:, :window, : self.ahead]], dim=-1)
        by_day = series[:, window - 24 * self.days :].unflatten(1, (self.days, 24))
        mean_day = by_day.mean(dim=1)
        usual, yesterday = mean_day[:, lead % 24], by_day[:, -1, lead % 24]
        usual_load, usual_conditions = usual[..., 0], usual[..., 1:]
        yesterday_load, yesterday_conditions = yesterday[..., 0], yesterday[..., 1:]
        has_a_week = window >= HOURS_PER_WEEK
        week_ago = load[:, window - HOURS_PER_WEEK + lead % HOURS_PER_WEEK] if has_a_week else usual_load
        departure = (by_day[..., 0] - mean_day[:, None, :, 0]).flatten(1)
        last_departure = departure[:, -1:] * fast_decay

        def change(hours_ago: int) -> torch.Tensor:
            return 4 * (departure[:, -hours_ago] - departure[:, -hours_ago - 1])[:, None] * fast_decay

        of_load = {
            "daily_shape": usual_load - level,
            "lag_1d": yesterday_load - usual_load,
            "lag_7d": week_ago - usual_load,
            "last_hour": last_departure,
            "change_1h_ago": change(1),
            "change_2h_ago": change(2),
            "change_24h_ago": change(24),
            "lead": slow_decay,
            "level": level / 3,
        }
        coming = conditions[:, window:, : self.ahead]
        inputs = [
            torch.stack(torch.broadcast_tensors(*of_load.values()), dim=-1),
            coming,
            2 * (coming - usual_conditions),
            (coming - yesterday_conditions) * slow_decay[:, None],
        ]
        return usual_load + last_departure, torch.cat(inputs, dim=-1)


class DayNetwork(nn.Module):
    """FF-DNN, or R-DNN with an Elman layer in the middle. (batch, 24, inputs) to (batch, 24).

    With `shortcut`, the output layer also sees the inputs, and starts at zero.
    """

    def __init__(self, inputs: int, width: int, recurrent: bool, shortcut: bool = True) -> None:
        super().__init__()
        self.shortcut = shortcut
        self.first = nn.Linear(inputs, width)
        self.middle = (
            nn.RNN(width, width, nonlinearity="relu", batch_first=True) if recurrent else nn.Linear(width, width)
        )
        self.last = nn.Linear(width, width)
        self.head = zero_initialised(nn.Linear(width + inputs, 1)) if shortcut else nn.Linear(width, 1)

    def forward(self, hours: torch.Tensor) -> torch.Tensor:
        middle = self.middle(self.first(hours).relu())
        middle = middle[0] if isinstance(middle, tuple) else middle.relu()
        last = self.last(middle).relu()
        return self.head(torch.cat([last, hours], dim=-1) if self.shortcut else last)[..., 0]


class GapNetwork(nn.Module):
    """A bidirectional LSTM over hours. (batch, hours, inputs) to (batch, hours)."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, width, batch_first=True, bidirectional=True)
        self.hidden = nn.Linear(2 * width + inputs, width)
        self.head = zero_initialised(nn.Linear(width + inputs, 1))

    def forward(self, hours: torch.Tensor) -> torch.Tensor:
        hidden = self.hidden(torch.cat([self.lstm(hours)[0], hours], dim=-1)).relu()
        return self.head(torch.cat([hidden, hours], dim=-1))[..., 0]


def responsive(lstm: nn.LSTM) -> nn.LSTM:
    """Start a stacked LSTM that reads one number at a step with weights that let that number through.

    PyTorch sizes the input weights by the layer's width, so the output of two layers barely depends on the input. A
    perceptron beside them would then learn the history by heart before they had learnt anything.
    """
    for name, weights in lstm.named_parameters():
        if name == "weight_ih_l0":
            nn.init.uniform_(weights, -1, 1)
        elif name.startswith("weight_ih"):
            nn.init.xavier_uniform_(weights, gain=2)
        elif name.startswith("weight_hh"):
            nn.init.orthogonal_(weights)
        else:
            nn.init.zeros_(weights)
    return lstm


def zero_initialised(layer: nn.Linear) -> nn.Linear:
    """Start a last layer at zero, so that a network that learns nothing leaves the first guess as it is."""
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer

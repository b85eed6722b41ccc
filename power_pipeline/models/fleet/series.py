"""One site's P or Q as rows for the fleet network, in terms that mean the same at every site."""

import numpy as np

from power_pipeline.models.conditions import CALENDAR_TERMS, condition_terms, days_off
from power_pipeline.models.fleet.response import sensitivities
from power_pipeline.models.ridge import apply
from power_pipeline.prepare.arrays import mean_before, shifted
from power_pipeline.prepare.calendar import DayType
from power_pipeline.prepare.history import History
from power_pipeline.prepare.tensor import Tensor

TINY = 1e-12
LARGEST_INPUT = 12


class Series:
    """A row is addressed by the day at whose first midnight the forecast is issued, the lead in days, and the hour.

    Arrays are (days, 24) over the history and the horizon. Row d of those that describe the past uses only days
    before d. Hours that were not measured are NaN, and reach the network as "no departure".
    """

    def __init__(
        self,
        history: History,
        channel: str,
        response: np.ndarray,
        correction: np.ndarray | None = None,
        reporting: np.ndarray | None = None,
    ) -> None:
        features, days = history.features, history.load.days
        terms = condition_terms(features)
        self.calendar = apply(terms[..., :CALENDAR_TERMS], response[:, :CALENDAR_TERMS]).T.astype(float)
        self.weather = apply(terms[..., CALENDAR_TERMS:], response[:, CALENDAR_TERMS:]).T.astype(float)
        if correction is not None:
            self.weather[:days] += correction
        self.usual_calendar, self.usual_weather = mean_before(self.calendar, 7), mean_before(self.weather, 7)

        filled = np.full((features.days, 24), np.nan)
        filled[:days] = history.load[channel]
        measured = np.zeros((features.days, 24), dtype=bool)
        measured[:days] = (history.load[f"{channel}_ok"] > 0) & (True if reporting is None else reporting[:, None])
        self.load = np.where(measured, filled, np.nan)
        self.rest = self.load - self.calendar - self.weather
        self.base = mean_before(self.rest, 7)
        for backup in (mean_before(self.rest, 14), mean_before(filled - self.calendar - self.weather, 7)):
            self.base = np.where(np.isnan(self.base), backup, self.base)
        self.reported_lately = mean_before(measured.mean(axis=1), 3) > 0.15

        level = self.base + self.usual_calendar + self.usual_weather
        size = np.abs(level).mean(axis=1, keepdims=True) + TINY
        noise = mean_before(np.abs(self.rest - mean_before(self.rest, 7)), 21)
        noise = np.where(np.isnan(noise), 0.06 * size, noise)
        # Against its own noise, each site's relative error counts alike in the loss.
        self.scale = 2 * noise.mean(axis=1, keepdims=True) + 0.02 * size

        self.off = days_off(features)[:, 0]
        # The last week's days of the same kind, for sites that are too new to have learnt their week.
        kinds = [np.where(((self.off > 0.5) == kind)[:, None], self.rest, np.nan) for kind in (False, True)]
        self.alike = np.stack([mean_before(rest, 7) for rest in kinds])
        self.by_hour, self.by_day = self._past(measured.astype(float), level, size, noise)
        self.outside = _outside(features)
        self.usual_outside = mean_before(self.outside, 7)
        special = [features["day_type"][:, 0] == kind for kind in (DayType.SATURDAY, DayType.SUNDAY, DayType.HOLIDAY)]
        self.day_kind = np.stack([*special, features["lull"][:, 0], shifted(self.off, 1, 0)], axis=-1)
        self.gains = np.stack(
            [self._gain(self.weather, 14), self._gain(self.weather, 4), self._gain(self.calendar, 7)], axis=-1
        )
        swing = np.ptp(self.load, axis=1)
        lately, this_week, this_month = (mean_before(swing, days) + 0.02 * size[:, 0] for days in (2, 7, 28))
        self.swing = np.log(np.stack([lately / this_month, this_week / this_month], axis=-1))
        self.sensitivities = sensitivities(response, features.names)
        self.traits = np.array([channel == "q", response.any(), "temperature" in features, "irradiance" in features])

    def _gain(self, answer: np.ndarray, days: int) -> np.ndarray:
        """By what share the load has lately moved more from day to day than this part of the answer said it would.

        It is negative after a transfer has taken load away, or as a cooling season ends.
        """
        said, missed = answer - shifted(answer, 1), self.rest - shifted(self.rest, 1)
        # A step in level lands on one day, and must not pass for an answer to that day's weather.
        missed = missed.clip(-2 * np.abs(said), 2 * np.abs(said))
        missed, said = np.nan_to_num(missed), np.where(np.isnan(missed), 0, said)
        product, square = mean_before((said * missed).mean(axis=1), days), mean_before((said**2).mean(axis=1), days)
        return np.nan_to_num(product / (square + (0.2 * self.scale[:, 0]) ** 2))

    def _past(
        self, measured: np.ndarray, level: np.ndarray, size: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What is known at each midnight of each hour (days, 24, inputs), and of the day as a whole (days, inputs)."""
        scale = self.scale
        lags = [np.nan_to_num((shifted(self.rest, back) - self.base) / scale) for back in range(1, 8)]
        week_before, weeks_before = (
            (shifted(mean_before(self.rest, days), days) - self.base) / scale for days in (7, 14)
        )
        by_hour = [
            *lags,
            np.sort(lags, axis=0)[3],
            np.sort(lags[:3], axis=0)[1],
            (np.roll(lags[0], 1, axis=1) + np.roll(lags[0], -1, axis=1)) / 2,
            week_before,
            weeks_before,
            noise / scale,
            level / size - 1,
            (shifted(self.weather, 1) - self.usual_weather) / scale,
            (shifted(self.calendar, 1) - self.usual_calendar) / scale,
            shifted(measured, 1),
        ]
        # A load transfer shows as a step in the nights and in the last hours, where weather does not.
        last_hours = ((10, 15), (15, 19), (19, 22), (22, 23), (23, 24))
        by_day = [
            *(lag.mean(axis=1) for lag in lags),
            *(lag[:, :5].mean(axis=1) for lag in lags[:3]),
            *(lags[0][:, start:end].mean(axis=1) for start, end in last_hours),
            lags[1][:, 20:].mean(axis=1),
            np.abs(lags[0]).mean(axis=1),
            np.abs(lags).mean(axis=(0, 2)),
            week_before.mean(axis=1),
            np.log(scale / size)[:, 0] / 2 + 1,
            mean_before(measured.mean(axis=1), 7),
            shifted(measured[:, -1], 1),
            # Rooftop solar hollows out midday.
            (level[:, 11:14].mean(axis=1) - level[:, 18:21].mean(axis=1)) / size[:, 0],
            shifted(self.off, 1),
        ]
        return np.stack(by_hour, axis=-1), np.stack(by_day, axis=-1)

    def rows(self, issued: np.ndarray, lead: np.ndarray, hour: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inputs (rows, inputs), and the first guess and the scale that turn the network's output into load."""
        day, scale, base = issued + lead, self.scale[issued, 0], self.base[issued, hour]
        last_such_day = day - 7 * (lead // 7 + 1)
        same_weekday = [
            np.where(earlier >= 0, self.rest[earlier.clip(0), hour], np.nan) - base
            for earlier in (last_such_day, last_such_day - 7)
        ]
        departures = [
            self.weather[day, hour] - self.usual_weather[issued, hour],
            self.calendar[day, hour] - self.usual_calendar[issued, hour],
            self.weather.mean(axis=1)[day] - self.usual_weather.mean(axis=1)[issued],
            self.alike[(self.off[day] > 0.5).astype(int), issued, hour] - base,
            *same_weekday,
            self.sensitivities[hour],
        ]
        usual, angle = self.usual_outside[issued, hour], hour * np.pi / 12
        inputs = [
            self.by_hour[issued, hour],
            self.by_day[issued],
            np.column_stack(departures) / scale[:, None],
            self.outside[day, hour],
            self.outside[day, hour] - usual,
            (self.outside[issued - 1, hour] - usual)[:, :4],
            self.day_kind[day],
            *(wave(times * angle) for times in (1, 2) for wave in (np.sin, np.cos)),
            np.log1p(lead) - 1,
            np.exp(-(24 * lead + hour) / 8),
            np.tile(self.traits, (len(day), 1)),
            self.gains[issued],
            self.gains[issued] * np.column_stack([departures[0], departures[0], departures[1]]) / scale[:, None],
            self.swing[issued],
        ]
        table = np.nan_to_num(np.column_stack(inputs).clip(-LARGEST_INPUT, LARGEST_INPUT).astype(np.float32))
        return table, base + self.weather[day, hour] + self.calendar[day, hour], scale


def _outside(features: Tensor) -> np.ndarray:
    """The weather, scaled to about one, shaped (days, 24, inputs). What a site lacks is zero."""

    def scaled(name: str, centre: float, spread: float) -> np.ndarray:
        return (features[name] - centre) / spread if name in features else np.zeros((features.days, 24))

    now, sun = scaled("temperature", 20, 8), scaled("irradiance", 0, 400)
    inputs = [
        now,
        scaled("temperature_mean_24h", 20, 8),
        np.ptp(now, axis=1, keepdims=True),
        sun,
        scaled("temperature_mean_72h", 20, 8),
        scaled("temperature_mean_6h", 20, 8),
        now.max(axis=1, keepdims=True),
        2 * sun.mean(axis=1, keepdims=True),
        np.log1p(scaled("precipitation", 0, 1).sum(axis=1, keepdims=True).clip(0)) / 2,
    ]
    return np.stack(np.broadcast_arrays(*inputs), axis=-1)

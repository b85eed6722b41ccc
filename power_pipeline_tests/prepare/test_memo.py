from datetime import date

import numpy as np
import pandas as pd

from power_pipeline.prepare.memo import memoised
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.weather import weather_tensor

HOURS = pd.date_range("2024-03-01", periods=240, freq="h", tz="UTC")


def counting(most):
    calls = []
    return memoised(most)(lambda *args: calls.append(args) or len(calls))


def distinct_arguments():
    table = pd.DataFrame({"timestamp": HOURS, "temperature": 1.0})
    return [
        np.zeros((2, 3)),
        np.zeros((3, 2)),
        np.zeros((2, 3), int),
        np.arange(4).reshape(2, 2),
        np.arange(4).reshape(2, 2).T,
        {"a": np.zeros(2)},
        {"b": np.zeros(2)},
        table,
        table[:0],
        table.assign(timestamp=HOURS + pd.Timedelta(hours=1)),
        table.assign(temperature=np.where(np.arange(240) == 100, np.nan, 1)),
        Tensor.of(date(2024, 3, 1), {"p": np.ones((2, 24))}),
        Tensor.of(date(2024, 3, 2), {"p": np.ones((2, 24))}),
        None,
    ]


def test_a_result_is_found_again_by_equal_arguments_and_by_no_others():
    call_number = counting(20)
    first = [call_number(argument) for argument in distinct_arguments()]
    assert first == list(range(1, len(first) + 1))
    assert [call_number(argument) for argument in distinct_arguments()] == first


def test_the_result_that_was_used_longest_ago_is_forgotten():
    call_number = counting(2)
    assert [call_number(name) for name in "abacab"] == [1, 2, 1, 3, 1, 4]


def test_changing_a_weather_table_or_its_tensor_in_place_misleads_no_later_call():
    weather = pd.DataFrame({"timestamp": HOURS, "temperature": 10.0})

    def temperature():
        return weather_tensor(weather, date(2024, 3, 1), date(2024, 3, 9), 2, "UTC")["temperature"]

    temperature()[:] = 0
    assert (temperature() == 10).all()
    weather.loc[:, "temperature"] = 20.0
    assert (temperature() == 20).all()

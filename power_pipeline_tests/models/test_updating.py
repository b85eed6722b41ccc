from datetime import timedelta

import numpy as np
import pandas as pd

from power_pipeline.clock import midnight
from power_pipeline.models.members import Fits, forecast_members
from power_pipeline.models.recency import Recency
from power_pipeline.models.updating import forecast_later
from power_pipeline.origins import Origin
from power_pipeline.prepare.site import SiteData
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_readings, make_weather


def test_a_later_origin_uses_the_nights_fit_and_gives_what_a_new_fit_would():
    fitted = []

    class Counted(Recency):
        def fit_site(self, history):
            fitted.append(history.site)
            return super().fit_site(history)

    start, weather = midnight(ORIGIN, SETTINGS.timezone), make_weather()
    ahead = weather[weather["timestamp"] >= start]
    colder = ahead.assign(issued_at=start + timedelta(hours=2), temperature=ahead["temperature"] - 6)
    sites, models = [SiteData("A", make_readings(), pd.concat([weather, colder]), SETTINGS)], [Counted()]
    morning = Origin.at(start + timedelta(hours=8), SETTINGS.timezone)

    fits = Fits()
    night = forecast_members(sites, ORIGIN, models, fits=fits)
    reused = forecast_later(sites, night, fits, models, [morning])["A"][morning].forecasts["recency"]
    assert fitted == ["A"]
    assert not np.allclose(reused, night["A"].forecasts["recency"])

    anew = forecast_later(sites, night, Fits(), models, [morning])["A"][morning].forecasts["recency"]
    assert fitted == ["A", "A"]
    np.testing.assert_array_equal(reused, anew)

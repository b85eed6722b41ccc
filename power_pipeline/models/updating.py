"""The night's fitted models, predicting again on weather that was issued later. Nothing is learnt anew."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from power_pipeline.models.base import Fitted, Model, ModelError
from power_pipeline.models.members import Fits, MemberForecasts, try_predict
from power_pipeline.origins import Origin
from power_pipeline.prepare.generation.forecast import GenerationForecast
from power_pipeline.prepare.history import EXTRA_DAYS, History, history_of, with_latest_weather
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.weather import weather_basis, weather_days
from power_pipeline.prepare.weather_ahead import WeatherAhead

WEATHER_INPUTS = {"weather_tensors", "features"}


def predict_again(
    night: MemberForecasts, fits: Sequence[tuple[Model, Fitted | ModelError]], history: History
) -> MemberForecasts:
    """`history` has the later weather. A model that fails on it keeps the forecast that it made at night."""
    forecasts = dict(night.forecasts)
    for model, fitted in fits:
        if model.name in forecasts and WEATHER_INPUTS & set(model.inputs):
            result = try_predict(model, fitted, history)
            forecasts |= {} if isinstance(result, ModelError) else {model.name: result}
    basis, days = weather_basis(history.weather, history.origin), weather_days(history.weather, history.origin)
    return replace(
        night,
        forecasts=forecasts,
        weather=str(basis),
        weather_days=days,
        weather_ahead=WeatherAhead.of(history),
        generation=GenerationForecast.of(history),
    )


def forecast_later(
    sites: Sequence[SiteData],
    night: Mapping[str, MemberForecasts],
    fits: Fits,
    models: Sequence[Model],
    origins: Sequence[Origin],
) -> dict[str, dict[Origin, MemberForecasts]]:
    """For a backtest: each site's members at those later origins of the night's day that have other weather.

    `fits` are the night's. Where its forecasts came from the cache, the models are fitted again just as it fitted them.
    """
    changed = {}
    for whole in sites:
        has_issues = whole.weather is not None and whole.weather["issued_at"].notna().any()
        if origins and (has_issues or whole.settings.known) and whole.site in night:
            data = whole.known_at(day := night[whole.site].origin)
            if (history := fits.histories.get(data.site)) is None:
                history = history_of(data.site, data.clean(day), data.weather, day, data.settings, EXTRA_DAYS)
            key = data.settings.known.features_key()
            later = {at: with_latest_weather(history, whole.weather, at, data.settings, None, key) for at in origins}
            if news := {origin: each for origin, each in later.items() if each is not history}:
                fits.histories[data.site], changed[data.site] = history, news
    fitted = [(model, fits.of(model, changed)) for model in models if WEATHER_INPUTS & set(model.inputs)]
    return {
        site: {
            origin: predict_again(night[site], [(model, by_site[site]) for model, by_site in fitted], history)
            for origin, history in news.items()
        }
        for site, news in changed.items()
    }

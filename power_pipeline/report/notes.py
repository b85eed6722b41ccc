"""What a reader of a published forecast should be told about it."""

import pandas as pd

WEATHER_SENTENCES = {
    "observed": "It used observed weather.",
    "forecast": "It used a weather forecast.",
    "assumed": "It had no weather for the horizon, so its band is wider.",
    "none": "It had no weather, so its band is wider.",
}


def notes_of(forecast: pd.DataFrame, columns: tuple[str, ...] = ("fallback", "note")) -> list[str]:
    """The texts in these columns of one site's forecast. An older forecast may have no `note`."""
    texts = (forecast[name].iloc[0] for name in columns if name in forecast)
    return [text for text in texts if isinstance(text, str) and text]

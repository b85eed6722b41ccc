"""Checking a publisher's declaration against its own sample."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from power_pipeline.errors import InputError
from power_pipeline.ingest.inspection import Inspection, inspect_file
from power_pipeline.ingest.publishers.declaration import Publisher
from power_pipeline.settings.project import Settings


def check_sample(publisher: Publisher) -> Inspection:
    """The sample as it is read. It is an error if the declaration does not recognise it, or gives another value."""
    sample = publisher.sample
    if sample is None:
        raise InputError(f"{publisher.name} has no sample", cure="Add a [sample] table to its declaration.")
    is_weather = publisher.kind == "weather"
    with TemporaryDirectory() as folder:
        path = Path(folder, "sample")
        path.write_text(sample.text, encoding="utf-8")
        settings, any_path = Settings(timezone=sample.timezone), publisher.model_copy(update={"match": "*"})
        found = inspect_file(path, settings, {}, name="sample", weather=is_weather, publishers=[any_path])
    if found.publisher != publisher.name:
        cure = "Correct `headers`, `cells`, `title` or `opening`."
        raise InputError(f"the sample is not recognised as {publisher.name}", cure=cure)
    variable = sample.variable or ("temperature" if is_weather else "p")
    hours = found.owners[0].hours.reindex(columns=["timestamp", variable])
    values = hours[variable][hours["timestamp"] == pd.Timestamp(sample.hour)].to_numpy()
    if not values.size or not np.isclose(values[-1], sample.value, rtol=1e-3):
        read = f"{values[-1]:g}" if values.size else "nothing"
        cause = f"the sample of {publisher.name} gives {read} in the hour from {sample.hour}, not {sample.value:g}"
        raise InputError(cause, cure="Correct the declaration's clock, stamps or unit.")
    return found

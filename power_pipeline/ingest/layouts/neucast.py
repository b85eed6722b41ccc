"""NeuCast's table, whose days are numbered and whose loads are scaled between each site's extremes."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.tables.numbers import read_numbers
from power_pipeline.ingest.tables.table import Column, Table

_NEUCAST_NUMBERS = ("date_ind", "p", "q", "loc_p_min", "loc_p_max", "loc_q_min", "loc_q_max")
_NEUCAST_MEANINGS = {"loc_ind": "site", "hour": "hour", "tem_ind": "temperature", "rain_ind": "precipitation"}
_NEUCAST_START = "2015-01-01"


def translate_neucast(table: Table, source: Source) -> Table:
    """The same table with dates and real loads, under headers that the general reader understands."""
    columns = {column.name.casefold(): column for column in table.columns}
    day, p, q, p_min, p_max, q_min, q_max = read_numbers([columns[name] for name in _NEUCAST_NUMBERS], table, source)
    start = np.datetime64(source.rule.start or _NEUCAST_START, "D")
    first = 1 if np.nanmin(day, initial=2) == 1 else 0
    source.note(f"Day {first} of NeuCast's table was taken as {start}.", start="2015-01-01")
    seconds = (np.clip(day, -1e6, 1e6) - first + start.astype(int)) * 86400
    dates = pa.array(np.nan_to_num(seconds).astype("datetime64[s]"), mask=np.isnan(day))
    load = {"p": p * (p_max - p_min) + p_min, "q": q * (q_max - q_min) + q_min}
    kept = [replace(columns[name], meaning=meaning) for name, meaning in _NEUCAST_MEANINGS.items() if name in columns]
    made = [Column(name, pa.array(values, from_pandas=True)) for name, values in load.items()]
    return replace(table, columns=[Column("date_ind", dates, "date"), *kept, *made], named=None)

"""Databases with readings in them, and projects that are connected to them."""

import json
from dataclasses import dataclass

import pandas as pd
import sqlalchemy as sa

from power_pipeline.storage.store import Store

QUERY = "SELECT site, taken AS timestamp, kw FROM readings WHERE taken >= :since"


@dataclass
class Database:
    url: str
    engine: sa.Engine

    @classmethod
    def sqlite(cls, path):
        engine = sa.create_engine(f"sqlite:///{path}", poolclass=sa.NullPool, isolation_level="AUTOCOMMIT")
        engine.connect().close()
        return cls(f"sqlite:///{path}", engine)

    def add(self, rows, table="readings"):
        with self.engine.execution_options(isolation_level="SERIALIZABLE").begin() as connection:
            rows.to_sql(table, connection, if_exists="append", index=False)

    def execute(self, sql, **parameters):
        with self.engine.connect() as connection:
            connection.execute(sa.text(sql), parameters)

    def read(self, table):
        rows = pd.read_sql_table(table, self.engine)
        return in_order(rows.assign(**{name: pd.to_datetime(rows[name], utc=True) for name in ("origin", "timestamp")}))


def in_order(forecasts):
    """With the same types and the same blanks, wherever the rows were read from."""
    rows = forecasts.sort_values(["site", "origin", "timestamp"], ignore_index=True)
    times = {name: pd.to_datetime(rows[name], utc=True).dt.as_unit("us") for name in ("origin", "timestamp")}
    texts = {
        name: rows[name].astype("str").fillna("")
        for name in ("site", "model", "fallback", "weather", "note")
        if name in rows
    }
    return rows.assign(**times, **texts).astype({name: float for name in rows if name not in (*times, *texts)})


def table_text(kind, /, **keys):
    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{name} = {toml(each)}" for name, each in value.items()) + "}"
        return json.dumps(value)

    return f"[[{kind}]]\n" + "".join(f"{name} = {toml(value)}\n" for name, value in keys.items())


def project_with(tmp_path, *tables, timezone="UTC"):
    # Brackets and quotes have a meaning to DuckDB.
    folder = tmp_path / "o'project [1]"
    folder.mkdir(exist_ok=True)
    (folder / "power_pipeline.toml").write_text(f'timezone = "{timezone}"\n' + "".join(tables))
    return Store(folder)

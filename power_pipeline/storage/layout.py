"""The folders under `store/`, grouped by how long their files are kept and what it would cost to lose them."""

from functools import partial
from pathlib import Path

from power_pipeline.ensemble.champion import Champion
from power_pipeline.ensemble.spec import EnsembleSpec
from power_pipeline.evaluation.backtest import BacktestWindow, windows_from_columns, windows_to_columns
from power_pipeline.evaluation.live import Drift
from power_pipeline.insights.anomalies import SiteEvents
from power_pipeline.models.base import Fitted
from power_pipeline.models.members import MemberForecasts
from power_pipeline.prepare.health import Health
from power_pipeline.prepare.history import TENSORS
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.storage.artifacts import ArtifactStore, arrays, columns, documents, fleet_tables, tables
from power_pipeline.storage.records import (
    Attempt,
    Failures,
    Lineage,
    Outcome,
    Provenance,
    Training,
    WeatherCutoff,
    WeightsSoFar,
)
from power_pipeline.storage.shared_arrays import SharedArrays


class Inputs:
    """Each site's readings and weather, made from the raw files. They belong to no origin."""

    def __init__(self, folder: Path) -> None:
        self.readings = tables(folder / "readings")
        self.readings_source = documents(folder / "readings", Provenance)
        self.intervals = tables(folder / "intervals")
        self.weather = tables(folder / "weather")
        self.weather_source = documents(folder / "weather", Provenance)


class WorkingTables:
    """What a night makes on its way to a forecast. Only those of each site's latest origin are kept."""

    def __init__(self, folder: Path) -> None:
        self._models_folder = folder / "models"
        self.shared_arrays = SharedArrays(folder / "shared_arrays")
        self.clean_readings = tables(folder / "clean_readings")
        self.clean_intervals = tables(folder / "clean_intervals")
        self.health = documents(folder / "clean_readings", Health)
        self.tensors: dict[str, ArtifactStore[Tensor]] = {
            name: columns(folder / name, Tensor.to_columns, Tensor.from_columns) for name in TENSORS
        }
        self.members = arrays(folder / "tonight", MemberForecasts.load)
        self.backtests = _backtest_windows(folder / "backtests")
        self.extended_backtests = _backtest_windows(folder / "extended_backtests")
        self.scores = tables(folder / "scores")
        self.champion_backtests = _backtest_windows(folder / "champion_backtests")
        self.champion_scores = tables(folder / "champion_scores")
        self.champions = self.shared_arrays.champions(folder / "champions", home=folder.parent)
        self.explanations = tables(folder / "explanations")
        self.failures = documents(folder / "failures", Failures)

    def fitted(self, model: str) -> ArtifactStore[Fitted]:
        return self.shared_arrays.fits(self._models_folder / model)

    def attempts(self, model: str) -> ArtifactStore[Attempt]:
        return documents(self._models_folder / model, Attempt)

    def all(self) -> list[ArtifactStore]:
        models = [folder.name for folder in self._models_folder.glob("*")]
        return [*stores_of(self), *self.tensors.values(), *map(self.fitted, models), *map(self.attempts, models)]


class Caches:
    """Costly results that nights share. A run makes again whatever is missing or out of date."""

    def __init__(self, folder: Path) -> None:
        self.members = arrays(folder / "rounds", MemberForecasts.load)
        self.fleet_model = arrays(folder / "fleet_model", Fitted.load)
        self.fleet_weights = documents(folder / "fleet_weights", WeightsSoFar)


class Archive:
    """What was published, where it came from, and how it scored. This is the part to back up."""

    def __init__(self, folder: Path) -> None:
        self.specs = documents(folder / "recipes", EnsembleSpec, durable=True)
        self.forecasts = tables(folder / "forecasts", durable=True)
        self.replaced_forecasts = tables(folder / "replaced_forecasts", durable=True)
        self.peaks = tables(folder / "peaks", durable=True)
        self.outcomes = documents(folder / "forecasts", Outcome, durable=True)
        self.totals = tables(folder / "totals", durable=True)
        self.total_peaks = tables(folder / "total_peaks", durable=True)
        self.total_sources = documents(folder / "totals", Provenance, durable=True)
        self.weather_cutoffs = documents(folder / "weather_cutoffs", WeatherCutoff, durable=True)
        self.lineage = documents(folder / "lineage", Lineage)
        self.live_scores = tables(folder / "live_scores", durable=True)
        self.lead_scores = tables(folder / "lead_scores", durable=True)
        self.live_drift = documents(folder / "live_scores", Drift)

    def forecast_tables(self) -> list[ArtifactStore]:
        """Those that `keep.forecast_days` applies to."""
        sites: list[ArtifactStore] = [self.forecasts, self.replaced_forecasts, self.peaks, self.outcomes, self.specs]
        return [*sites, self.totals, self.total_peaks, self.total_sources, self.weather_cutoffs]


class Insights:
    """Anomalies, theft leads and the fleet's overview. They describe the latest forecast, and belong to no origin."""

    def __init__(self, folder: Path) -> None:
        self.expected_load = tables(folder / "expected_load")
        self.site_events = documents(folder / "expected_load", SiteEvents)
        self.out_of_sample_load = tables(folder / "unfed_load")
        self.losses = tables(folder / "losses")
        self.anomalies = fleet_tables(folder / "anomalies")
        self.theft_leads = fleet_tables(folder / "theft_leads")
        self.overview = fleet_tables(folder / "overview")

    def by_site(self) -> list[ArtifactStore]:
        """Those that anomalies and theft leads are made from."""
        return [self.expected_load, self.site_events, self.out_of_sample_load]


class Outbox:
    """Training records and models that MLflow has not taken yet."""

    def __init__(self, folder: Path) -> None:
        self.trainings = documents(folder / "outbox", Training, durable=True)
        self.models = arrays(folder / "outbox", partial(Champion.load, home=folder.parent))


def stores_of(group: object) -> list[ArtifactStore]:
    return [value for value in vars(group).values() if isinstance(value, ArtifactStore)]


def _backtest_windows(folder: Path) -> ArtifactStore[list[BacktestWindow]]:
    return columns(folder, windows_to_columns, windows_from_columns)

"""The folder of a registered model, in MLflow's format, and how it finds the files that it shares with others."""

import json
import platform
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

import yaml
from pydantic import BaseModel

from power_pipeline import __version__
from power_pipeline.errors import RunError
from power_pipeline.files import atomic
from power_pipeline.models import plugins
from power_pipeline.storage.fleet_runs import SHARED_FOLDER

BUNDLE, WHERE_SHARED = "champion.safetensors", "shared.json"


class SharedPlace(BaseModel):
    """The fleet's run, which holds a model's shared files."""

    run_id: str
    artifact_uri: str
    server: str = ""
    """The address of MLflow's server, if there was one, without any password."""


def write_model_folder(
    folder: Path, own: bytes, place: SharedPlace, outputs: Mapping[str, str], plugin_files: list[Path]
) -> None:
    """`outputs` has MLflow's type for each column of the forecast. `plugin_files` are members that the user wrote."""
    files, model_id = _model_files(tuple(outputs.items()))
    (folder / "data").mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text.replace(model_id, uuid.uuid4().hex), encoding="utf-8")
    (folder / "data" / BUNDLE).write_bytes(own)
    (folder / "data" / WHERE_SHARED).write_text(place.model_dump_json(), encoding="utf-8")
    for path in plugin_files:
        (folder / "data" / plugins.FOLDER).mkdir(exist_ok=True)
        shutil.copyfile(path, folder / "data" / plugins.FOLDER / path.name)


@cache
def _model_files(outputs: tuple[tuple[str, str], ...]) -> tuple[dict[str, str], str]:
    """What lies beside a model's data, and the id in it. Only that id differs from site to site.

    `mlflow.pyfunc.save_model` writes the same files, but first spends seconds on listing every installed package.
    """
    import mlflow
    from mlflow.models import Model, ModelSignature
    from mlflow.types import ColSpec, Schema
    from mlflow.types.schema import AnyType

    # MLflow's own type for times refuses those that have a time zone.
    inputs = Schema([ColSpec(AnyType(), "timestamp", required=False)])
    columns = Schema([ColSpec(kind, name) for name, kind in outputs]) if outputs else None
    model = Model(signature=ModelSignature(inputs, columns))
    mlflow.pyfunc.add_to_model(
        model, "power_pipeline.storage.pyfunc", f"data/{BUNDLE}", conda_env="conda.yaml", python_env="python_env.yaml"
    )
    python, packages = platform.python_version(), [f"mlflow=={mlflow.__version__}", f"power-pipeline=={__version__}"]
    conda = {"name": "mlflow-env", "channels": ["conda-forge"], "dependencies": [f"python={python}", "pip"]}
    texts = {
        "MLmodel": model.to_yaml(),
        "requirements.txt": "\n".join(packages),
        "conda.yaml": yaml.safe_dump(conda | {"dependencies": [*conda["dependencies"], {"pip": packages}]}),
        "python_env.yaml": yaml.safe_dump(
            {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]}
        ),
    }
    return texts, str(model.model_uuid)


def find_shared(data: Path, scratch: Path, name: str) -> Path:
    """A shared file of the model whose data is in the folder `data`.

    One that has to be downloaded is kept in that folder if possible, so that a downloaded model is whole from then on.
    """
    if (kept := data / SHARED_FOLDER / name).exists():
        return kept
    place = SharedPlace.model_validate(json.loads((data / WHERE_SHARED).read_text(encoding="utf-8")))
    # In an artifact store on disk, the data is in RUN/artifacts/model/data, and the fleet's run is beside RUN.
    if (beside := data.parent.parent.parent.parent / place.run_id / "artifacts" / SHARED_FOLDER / name).exists():
        return beside
    downloaded = _download(place, f"{SHARED_FOLDER}/{name}", Path(tempfile.mkdtemp(dir=scratch)))
    with suppress(OSError), atomic(kept, durable=False) as temporary:
        shutil.copyfile(downloaded, temporary)
    return downloaded


def _download(place: SharedPlace, path: str, folder: Path) -> Path:
    import mlflow
    from mlflow.artifacts import download_artifacts

    try:
        if mlflow.is_tracking_uri_set():
            return Path(download_artifacts(run_id=place.run_id, artifact_path=path, dst_path=str(folder)))
        address = f"{place.artifact_uri}/{path}"
        return Path(download_artifacts(address, dst_path=str(folder), tracking_uri=place.server or None))
    except (mlflow.MlflowException, OSError) as error:
        raise RunError(
            f"this model needs the file {path} of the MLflow run {place.run_id}, which could not be fetched. "
            "Set the tracking URI to the MLflow that has the model, and check that the run is still there."
        ) from error

"""The commands and the environment of the services in `deploy/`, for one machine."""

import re
import shlex
from pathlib import Path

from power_pipeline_tests.projects import COMMAND
from power_pipeline_tests.servers import free_port

DEPLOY = Path(__file__).parents[1] / "deploy"


def service(name, instance=""):
    """The command of one of the service files."""
    line = re.search(r"ExecStart=\S*/(.*)", (DEPLOY / f"power-pipeline-{name}.service").read_text())[1]
    program, *arguments = shlex.split(line.replace("%i", instance).replace("%H", str(free_port())))
    return [COMMAND.with_name(program), *arguments]


def cluster_environment(project, postgres, redis, mlflow):
    text = (DEPLOY / "environment").read_text().replace("/srv/power-pipeline", str(project))
    text = text.replace("pipeline:PASSWORD@HEAD", f"pipeline@HEAD:{postgres}").replace(
        ":PASSWORD@HEAD", f"HEAD:{redis}"
    )
    return dict(
        re.findall(
            r"(?m)^(\w+)=(.*)", re.sub(r"(?<=[:=])5000$", str(mlflow), text, flags=re.M).replace("HEAD", "127.0.0.1")
        )
    )

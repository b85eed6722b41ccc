"""Where the benchmarks find their data. docs/explanation/benchmarks.md says how to lay the folder out."""

import argparse
import os
import sys
from pathlib import Path

VARIABLE = "BENCHMARK_DATA"
DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared"


def data_path(*parts: str) -> Path:
    """A file or folder inside the data folder. The program ends with a message if it is not there."""
    path = Path(os.environ.get(VARIABLE) or DEFAULT_FOLDER).joinpath(*parts)
    if not path.exists():
        sys.exit(f"{path} is missing. Name the data folder with --data; docs/explanation/benchmarks.md has its layout.")
    return path


def parse_with_data_option(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Parse the command line, with `--data` added. The choice goes into the environment, so child processes see it."""
    parser.add_argument(
        "--data", type=Path, help=f"the data folder (default: ${VARIABLE}, or `shared` beside the checkout)"
    )
    options = parser.parse_args()
    if options.data:
        os.environ[VARIABLE] = str(options.data.resolve())
    return options


def positive_number(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)

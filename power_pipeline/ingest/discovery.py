"""Which files under a folder hold data, and which of two wins where they overlap."""

import os
import re
from fnmatch import fnmatchcase
from pathlib import Path, PurePath, PurePosixPath

from power_pipeline.ingest.publishers.declaration import built_in_publishers

_EXTENSIONS = re.compile(r"(\.(csv|tsv|tab|psv|txt|dat|parquet|pq|xls[xmb]?|ods|xml|nem12|gz|gzip|zip))+$", re.I)
_STRAYS = {
    "an editor's lock file": r"~\$.*|\.~lock\..*|\.?#.*",
    "a hidden file": r"\..*",
    "left by the operating system": r"thumbs\.db|desktop\.ini|.*\.lnk|.*:zone\.identifier",
    "a backup or an unfinished download": r".*(~|\.(bak|old|orig|swp|tmp|temp|part|partial|crdownload|filepart|lock))",
    "a note": r"(read_?me|licen[cs]e|notes?|changelog)(\.\w+)?|.*\.(md|rst|log)",
    "not a table": r".*\.(pdf|docx?|pptx?|rtf|odt|png|jpe?g|gif|svg|html?|eml|msg|py|r|sh|ipynb|exe|toml|ya?ml|ini"
    r"|md5|sha\d*|crc)|_success",
}
_CORRECTION = re.compile(
    r"(?<![a-z])(correct|corrig|correg|corrett|correz|gecorrig|korr|revis|rettific|amend|restat|fix(ed)?(?![a-z]))"
)


def find_files(folder: Path) -> tuple[list[Path], dict[Path, str]]:
    """The data files under `folder`, each winning over those before it, and why each other file was skipped."""
    found: list[Path] = []
    skipped: dict[Path, str] = {}
    visited: set[str] = set()

    def unreadable(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            skipped[Path(error.filename)] = f"a folder that cannot be listed ({error.strerror})"

    for parent, folders, names in os.walk(folder, onerror=unreadable, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:
            skipped[Path(parent)] = "a link to a folder that was already read"
            folders.clear()
            continue
        visited.add(real)
        hidden = [name for name in folders if _is_hidden(name)]
        skipped.update({Path(parent, name): "a hidden folder" for name in hidden})
        folders[:] = sorted(set(folders) - set(hidden))
        for path in (Path(parent, name) for name in names):
            if reason := stray_reason(PurePath(path.name)) or (None if path.is_file() else "not a regular file"):
                skipped[path] = reason
            else:
                found.append(path)
    return sorted(found, key=lambda path: precedence(path.relative_to(folder))), dict(sorted(skipped.items()))


def stray_reason(relative: PurePath) -> str | None:
    """Why a file is not data, judged by its name alone."""
    if any(_is_hidden(folder) for folder in relative.parent.parts):
        return "in a hidden folder"
    companions = (pattern for publisher in built_in_publishers() for pattern in publisher.companion_files)
    if any(fnmatchcase(relative.name.casefold(), pattern.casefold()) for pattern in companions):
        return "the publisher's description of its data"
    return next((why for why, pattern in _STRAYS.items() if re.fullmatch(pattern, relative.name, re.I)), None)


def precedence(relative: PurePath) -> tuple[bool, list[list[str | int]], str]:
    """A sort key that puts corrections last. It uses names only, because copying a folder changes its files' times."""
    parts = [part.casefold() for part in (*relative.parent.parts, bare_name(relative.name))]
    natural: list[list[str | int]] = [
        [int(piece) if index % 2 else piece for index, piece in enumerate(re.split(r"([0-9]+)", part))]
        for part in parts
    ]
    return any(_CORRECTION.search(part) for part in parts), natural, relative.as_posix()


def bare_name(name: str) -> str:
    """A file's name without folders or extensions. Other dots stay: `St. Ives.csv.gz` is `St. Ives`."""
    last = PurePosixPath(name).name
    return _EXTENSIONS.sub("", last) or last


def _is_hidden(folder: str) -> bool:
    return (folder.startswith(".") and folder != "..") or folder == "__MACOSX"

"""A hook for MkDocs, which lets pages link to files of the repository outside `docs/`.

Such a link works as it is when a page is read as plain Markdown. For the built site, the file that it leads to is added
under `repository/`, and the link is pointed there. A link to a missing file is left alone, so that MkDocs reports it.

A sample file names itself after its language, as in "```csv long.csv". MkDocs would not take that for a block of code,
so the name is made the block's title.
"""

import os
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
ADDED = "repository"
"""The folder of the built site that holds the files from outside `docs/`."""
LOCAL_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
NAMED_SAMPLE = re.compile(r"(?m)^( *```(?:csv|xml)) (.+)$")
PICTURES = (".png", ".svg")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add each file outside `docs/` that a page links to, and whatever those files link to in turn."""
    unread = [(DOCS / page.src_uri, page.content_string) for page in files.documentation_pages()]
    while unread:
        source, text = unread.pop()
        for link in LOCAL_LINK.findall(text):
            target = _target(source, link)
            if target is None or target.is_relative_to(DOCS) or files.get_file_from_path(_address(target)):
                continue
            content = _content(target)
            files.append(File.generated(config, _address(target), content=content, inclusion=InclusionLevel.NOT_IN_NAV))
            if isinstance(content, str):
                unread.append((target, content))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point each link at the place that its target has in the built site, and give each sample its title."""
    address = page.file.src_uri
    source = ROOT / address.removeprefix(f"{ADDED}/") if address.startswith(f"{ADDED}/") else DOCS / address

    def in_site(link: re.Match[str]) -> str:
        target = _target(source, link[0])
        return link[0] if target is None else posixpath.relpath(_address(target), posixpath.dirname(address) or ".")

    return NAMED_SAMPLE.sub(r'\1 title="\2"', LOCAL_LINK.sub(in_site, markdown))


def _target(source: Path, link: str) -> Path | None:
    """The file or folder of the repository that a link in `source` leads to, if there is one."""
    target = Path(os.path.normpath(source.parent / link))
    return target if target.exists() and target.is_relative_to(ROOT) else None


def _address(path: Path) -> str:
    """Where a file stands among the site's sources. Code and folders become pages, so that a browser shows them."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    address = f"{ADDED}/{path.relative_to(ROOT).as_posix()}"
    return address if path.suffix in (".md", *PICTURES) else f"{address}.md"


def _content(path: Path) -> str | bytes:
    if path.suffix in PICTURES:
        return path.read_bytes()
    title = f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        names = sorted(child.name for child in path.iterdir() if not child.name.startswith((".", "__")))
        return title + "".join(f"- [`{name}`]({path.name}/{name})\n" for name in names)
    text = path.read_text(encoding="utf-8")
    return text if path.suffix == ".md" else f"{title}````{path.suffix.lstrip('.')}\n{text}\n````\n"

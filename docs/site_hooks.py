"""MkDocs hooks: the site's pages from outside docs/, and the links to them."""

import posixpath
import re

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

OUTSIDE = {"../CHANGELOG.md": "reference/changelog.md", "../replay_data/README.md": "reference/examples.md"}
"""Each such page's real path from docs/, and its place on the site."""
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages from outside."""
    for real, place in OUTSIDE.items():
        files.append(File.generated(config, place, abs_src_path=f"{config.docs_dir}/{real}"))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Turn links between the files as they lie into links between their places on the site."""
    here = page.file.src_uri
    real = next((real for real, place in OUTSIDE.items() if place == here), here)

    def on_site(link: re.Match[str]) -> str:
        target = posixpath.relpath(posixpath.join("/docs", posixpath.dirname(real), link[0]), "/docs")
        return posixpath.relpath(f"/{OUTSIDE.get(target, target)}", f"/{posixpath.dirname(here)}")

    return _LINK.sub(on_site, markdown)

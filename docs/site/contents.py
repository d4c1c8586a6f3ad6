"""The site's navigation is the lists in index.md, so a page that they lack fails the build."""

import re

from sphinx.application import Sphinx


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    if name != app.config.root_doc:
        return
    for part in re.split(r"^## ", source[0], flags=re.MULTILINE)[1:]:
        pages = re.findall(r"^- \[(.+?)\]\((.+?)\.md\)", part, re.MULTILINE)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        source[0] += (
            f"\n```{{toctree}}\n:hidden:\n:caption: {part.splitlines()[0]}\n\n{entries}```\n"
        )


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)

"""Makes a site of pages that are plain Markdown: the menu, and pages for the files that they link to outside docs/."""

import os
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
GENERATED = DOCS / "generated"
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)([^)#\s]+)(?=[#)])")
PLAIN_LINK = re.compile(r"\[([^]]*)\]\(([^)#\s]+)\)")


def link_from(page: Path, original: Path, link: str) -> str:
    """A link in the file `original`, as it must read on the site's `page`. Scripts and texts become pages too."""
    target = (original.parent / link).resolve()
    if target.is_file() and (target.suffix == ".py" or (target.suffix == ".md" and target.parent != DOCS)):
        target = page_of(target)
    return os.path.relpath(target, page.parent)


def relinked(text: str, page: Path, original: Path) -> str:
    """A folder has no page, so a link to one becomes its text."""
    text = PLAIN_LINK.sub(lambda link: link[1] if (original.parent / link[2]).is_dir() else link[0], text)
    return LINK.sub(lambda link: link_from(page, original, link[0]), text)


def page_of(file: Path) -> Path:
    name = file.relative_to(ROOT)
    page = GENERATED / name.with_suffix(".md")
    if not page.exists():
        page.parent.mkdir(parents=True, exist_ok=True)
        page.touch()  # texts may link to each other
        text = file.read_text(encoding="utf-8")
        body = relinked(text, page, file) if file.suffix == ".md" else f"# {name}\n\n````python\n{text}````\n"
        page.write_text(f"---\norphan: true\n---\n{body}", encoding="utf-8")
    return page


def generate(app: Sphinx, config: object) -> None:
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    for page in DOCS.glob("*.md"):
        relinked(page.read_text(encoding="utf-8"), page, page)


def menu(index: str) -> str:
    """A group for each section of the index, and one more for any pages that it does not link to."""
    groups = {}
    for section in index.split("\n## ")[1:]:
        groups[section.partition("\n")[0]] = [link for link in LINK.findall(section) if link.endswith(".md")]
    listed = {"index.md"}.union(*groups.values())
    groups["More"] = sorted(page.name for page in DOCS.glob("*.md") if page.name not in listed)
    return "".join(
        "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])
        for caption, pages in groups.items()
        if pages
    )


def adapt(app: Sphinx, name: str, source: list[str]) -> None:
    if "/" not in name:
        page = DOCS / f"{name}.md"
        source[0] = relinked(source[0], page, page) + (menu(source[0]) if name == "index" else "")


def setup(app: Sphinx) -> None:
    app.connect("config-inited", generate)
    app.connect("source-read", adapt)

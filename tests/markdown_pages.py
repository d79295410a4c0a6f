"""The manual's pages, and the code in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def pages():
    folders = ("docs", "reproduce", "benchmarks", "skirtpol")
    found = sorted(page for folder in folders for page in (ROOT / folder).rglob("*.md"))
    return [ROOT / "README.md", *(page for page in found if ROOT / "docs/generated" not in page.parents)]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def code_blocks(page, language="python"):
    """Each block after as many blank lines as precede it, so that a traceback names the line of the page."""
    text = text_of(page)
    blocks = (block for block in FENCE.finditer(text) if block[1] == language)
    return ["\n" * text.count("\n", 0, block.start(2)) + block[2] for block in blocks]


def run_page(page):
    """Run a page's Python blocks as one script, and return its variables."""
    variables = {"__name__": "__main__"}
    for block in code_blocks(page):
        exec(compile(block, ROOT / page, "exec"), variables)
    return variables

"""Released names go on existing, and the pages link to what exists."""

import ast
import functools
import inspect
import re

import pytest
from markdown_pages import FENCE, ROOT, code_blocks, pages, text_of

import skirtpol as sp

RELEASED = text_of("tests/manual/released_names.txt").splitlines()[1:]
MODULES = [sp, *(each for name in sp.__all__ if inspect.ismodule(each := getattr(sp, name)))]


def fault_of(released):
    """Why a released name, or a call with its released arguments, would no longer work."""
    name, called, arguments = released.removesuffix(")").partition("(")
    *path, last = name.split(".")
    home = functools.reduce(getattr, path, sp)
    if inspect.ismodule(home) and last not in home.__all__:
        return "not exported"
    if not hasattr(home, last) and last not in getattr(home, "__dataclass_fields__", ()):
        return "gone"
    if not called:
        return None
    now = inspect.signature(getattr(home, last))
    now = now.replace(parameters=[each for each in now.parameters.values() if each.name != "self"])
    by_place = re.findall(r"\w+", arguments.partition("*")[0])
    if list(now.parameters)[: len(by_place)] != by_place:
        return "arguments moved"
    by_name = re.findall(r"(?<![*\w])\w+", arguments)[len(by_place) :]
    try:
        now.bind(*by_place, **dict.fromkeys(by_name))
    except TypeError as error:
        return str(error)


def test_every_released_name_and_argument_still_exists():
    assert len(RELEASED) > 200
    assert not {line: fault for line in RELEASED if (fault := fault_of(line))}


@pytest.mark.parametrize(
    "line", ["Nebula", "Medium.weight", "Medium(mixture, geometry)", "Medium(geometry, mixture, *, weight)", "Medium()"]
)
def test_a_broken_promise_is_seen(line):
    assert fault_of(line)


def test_every_public_name_has_a_docstring_for_the_reference():
    things = {name: each for module in MODULES for name in module.__all__ if callable(each := getattr(module, name))}
    made_up = {name for name, each in things.items() if str(each.__doc__).startswith(f"{name}(")}  # by dataclass
    assert not made_up | {name for name, each in things.items() if not each.__doc__}


def prose(page):
    return FENCE.sub("", text_of(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [target for target in targets if "://" not in target]


@pytest.mark.parametrize("page", pages(), ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    for link in links(page):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_every_example_is_in_the_gallery():
    assert {f"../examples/{each.name}" for each in (ROOT / "examples").glob("*.py")} <= set(links("docs/gallery.md"))


def test_the_warnings_page_quotes_words_that_the_code_has():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "skirtpol").rglob("*.py"))
    texts = [node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    said = "\n".join(text for text in texts if isinstance(text, str))
    quotes = re.findall(r"(?<!\*)\*([^*\n]+)\*(?=[,:])", prose("docs/warnings.md"))
    assert len(quotes) > 40
    assert not [quote for quote in quotes if quote not in said]


def test_every_page_is_in_the_index_and_in_the_readme():
    guides = {page.name for page in (ROOT / "docs").glob("*.md")} - {"index.md"}
    assert guides <= set(links("docs/index.md"))
    assert {f"docs/{name}" for name in guides} <= set(links("README.md"))


def test_the_manual_stays_short():
    assert sum(len(text_of(page).split()) for page in (ROOT / "docs").glob("*.md")) < 25_000


def test_every_page_with_code_has_a_test_that_runs_it():
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    run = set(re.findall(r'(?:run_page|code_blocks)\("(docs/[\w-]+\.md)"\)', tests))
    assert {f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md") if code_blocks(page)} <= run

"""The pages list what exists, and link to what exists."""

import inspect
import re

import pytest
from markdown_pages import FENCE, ROOT, pages, text_of

import skirtpol as sp

API = text_of("docs/api.md")
PUBLIC = {
    name: getattr(module, name)
    for module in (sp, sp.conventions, sp.dust, sp.geometry, sp.grids, sp.results)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
} | {f"fields.{name}": getattr(sp.fields, name) for name in sp.fields.__all__}  # some have the names of geometries
LISTED = {
    name: arguments
    for cell in re.findall(r"^\| (`.*?) \|", API, re.MULTILINE)
    for name, arguments in re.findall(r"`([\w.]+)(\(.*?\))?`", cell)
}
RUN_ARGUMENTS = set(inspect.signature(sp.Simulation.run).parameters) - {"self"}


def test_the_api_lists_the_public_names_and_no_others():
    assert set(LISTED) == set(PUBLIC) | RUN_ARGUMENTS


def test_the_api_gives_the_true_arguments():
    for name, arguments in LISTED.items():
        if arguments:
            parameters = inspect.signature(PUBLIC[name]).parameters.values()
            bare = inspect.Signature([inspect.Parameter(each.name, each.kind) for each in parameters])
            assert name + arguments == f"{name}{bare}"


def test_the_api_names_every_public_method_and_property():
    words = set(re.findall(r"[`.](\w+)[`(]", API))
    members = {
        f"{name}.{member}"
        for name, kind in PUBLIC.items()
        if inspect.isclass(kind)
        for base in kind.__mro__
        if base.__module__.startswith("skirtpol")
        for member in vars(base).keys() - getattr(base, "__dataclass_fields__", {}).keys()
        if not member.startswith("_") and not {member, member.removesuffix("_error")} & words
    }
    assert not members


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


def test_every_page_and_example_is_linked():
    assert {f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md")} <= set(links("README.md"))
    assert {f"../examples/{each.name}" for each in (ROOT / "examples").glob("*.py")} <= set(links("docs/tutorial.md"))

"""Imports point one way, as the table in docs/architecture.md orders the parts of the package."""

import re

import pytest
from markdown_pages import ROOT, text_of

PACKAGE = ROOT / "skirtpol"
SOURCES = [path for path in sorted(PACKAGE.rglob("*")) if path.suffix in {".py", ".pyx", ".pxd", ".pxi"}]
IMPORT = re.compile(r"^ *(?:from (skirtpol[\w.]*|\.[\w.]*) c?import (\([^)]*\)|.*)|import (skirtpol[\w.]*))", re.M)


def documented_rows():
    table = text_of("docs/architecture.md").split("| Parts | Job |\n")[1].split("\n\n")[0]
    cells = [line.split("|")[1] for line in table.splitlines()]
    return {part: row for row, cell in enumerate(cells) for part in re.findall(r"`(\w+)`", cell)}


def part_of(path):
    return path.relative_to(PACKAGE).with_suffix("").parts[0]


def imported_parts(source):
    """Also those that are imported inside a function, or only for type checking."""
    for origin, names, module in IMPORT.findall(source):
        modules = [f"skirtpol.{name}" for name in re.findall(r"\w+", names)] if origin == "skirtpol" else [origin]
        yield from ([*name.split("."), "__init__"][1] for name in ([module] if module else modules))


def test_every_form_of_import_is_seen():
    source = (
        "from skirtpol import (\n a,\n b,\n)\n    from skirtpol.c.d cimport e\nimport skirtpol.f\nimport skirtpol\n"
    )
    assert list(imported_parts(source)) == ["a", "b", "c", "f", "__init__"]


def test_the_table_lists_every_part():
    assert set(documented_rows()) == {part_of(path) for path in SOURCES}


@pytest.mark.parametrize("part", sorted({part_of(path) for path in SOURCES}))
def test_a_part_imports_only_from_below(part):
    rows = documented_rows()
    upward = [
        f"{path.relative_to(ROOT)} imports {other}"
        for path in SOURCES
        if part_of(path) == part
        for other in imported_parts(path.read_text(encoding="utf-8"))
        if other != part and rows.get(other, -1) <= rows[part]
    ]
    assert not upward

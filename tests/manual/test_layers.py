"""Imports point one way, as the table in docs/architecture.md orders the parts, and no part pries into another."""

import ast
import re

import numpy as np
import pytest
from markdown_pages import ROOT, text_of
from scipy.sparse.csgraph import connected_components

PACKAGE = ROOT / "skirtpol"
SOURCES = [path for path in sorted(PACKAGE.rglob("*")) if path.suffix in {".py", ".pyx", ".pxd", ".pxi"}]
IMPORT = re.compile(r"^ *(?:from (skirtpol[\w.]*|\.[\w.]*) c?import (\([^)]*\)|.*)|import (skirtpol[\w.]*))", re.M)
NOT_OURS = {"_replace", "_asdict", "_fields", "_make", "_exit"}  # of named tuples and of os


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


def is_private(name):
    return name.startswith("_") and not name.endswith("_") and name != "_"


def foreign_names(sources):
    """The underscore names that a part takes from another, given each part's source texts by name.

    A name is a part's own if the part defines it. Where two parts use one name, a class must not inherit it from
    the other part, and no function may take it from an argument whose type comes from there.
    """
    trees = {part: [ast.parse(text) for text in texts] for part, texts in sources.items()}
    nodes = {part: [node for tree in trees[part] for node in ast.walk(tree)] for part in trees}
    own = {part: set(defined_names(nodes[part])) for part in nodes}
    for part in trees:
        for node in nodes[part]:
            if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own[part] | NOT_OURS:
                yield f"{part} uses {node.attr}"
            if isinstance(node, ast.ImportFrom) and origin_of(node) not in (None, part):
                yield from (f"{part} imports {each.name}" for each in node.names if is_private(each.name))
        for tree in trees[part]:
            homes = {
                each.asname or each.name: other
                for node in ast.walk(tree)
                if isinstance(node, ast.ImportFrom) and (other := origin_of(node)) not in (None, part)
                for each in node.names
            }
            for node in ast.walk(tree):
                for name, kind in typed_uses(node):
                    lenders = [homes[word] for word in re.findall(r"\w+", ast.unparse(kind)) if word in homes]
                    if is_private(name) and any(name in own.get(lender, ()) for lender in lenders):
                        yield f"{part} uses {name} of {ast.unparse(kind)}"


def origin_of(node):
    """The part that a `from skirtpol.part import ...` names."""
    package, _, rest = (node.module or "").partition(".")
    return rest.partition(".")[0] if package == "skirtpol" and rest else None


def defined_names(nodes):
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield getattr(node, "id", None) or node.attr


def typed_uses(node):
    """The members that a class overrides or that a function takes from an argument, each with the type concerned."""
    if isinstance(node, ast.ClassDef):
        yield from ((name, base) for name in defined_names(node.body) for base in node.bases)
    elif isinstance(node, ast.FunctionDef):
        kinds = {each.arg: each.annotation for each in node.args.args + node.args.kwonlyargs if each.annotation}
        for use in ast.walk(node):
            if isinstance(use, ast.Attribute) and getattr(use.value, "id", None) in kinds:
                yield use.attr, kinds[use.value.id]


def test_no_part_uses_the_underscore_names_of_another():
    sources = {}
    for path in PACKAGE.rglob("*.py"):
        sources.setdefault(part_of(path), []).append(path.read_text(encoding="utf-8"))
    assert not sorted(foreign_names(sources))


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("def f(shape): return shape._hook()", ["b uses _hook"]),
        ("from skirtpol.a.base import _hook", ["b imports _hook"]),
        ("from skirtpol.a import Base\nclass B(Base):\n def _hook(self): ...", ["b uses _hook of Base"]),
        ("from skirtpol.a import Base\ndef _hook(x: Base): x._hook()", ["b uses _hook of Base"]),
        ("from skirtpol import _checks\nclass B:\n def _hook(self): self._hook()", []),
    ],
)
def test_every_use_of_a_foreign_name_is_seen(text, found):
    assert list(foreign_names({"a": ["class Base:\n def _hook(self): ..."], "b": [text]})) == found


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imported_files(source, files):
    """The files, named as modules, that a source imports or cimports, wherever it does so."""
    for origin, names, module in IMPORT.findall(source):
        for name in re.findall(r"\w+", names.partition("#")[0]) or [""]:
            yield next(each for each in (f"{origin}.{name}", origin or module, "") if each in files or not each)


def circles(sources):
    """The groups of files that import each other. A .pxd and its .pyx count as one file."""
    names = sorted({name for name, _ in sources})
    links = np.zeros((len(names), len(names)), dtype=bool)
    for name, source in sources:
        links[names.index(name)] |= np.isin(names, list(imported_files(source, names)))
    _, labels = connected_components(links, connection="strong")
    groups = [np.array(names)[labels == label].tolist() for label in np.unique(labels)]
    return sorted(group for group in groups if len(group) > 1)


def test_no_files_import_in_a_circle():
    sources = SOURCES
    assert not circles([(module_of(path), path.read_text(encoding="utf-8")) for path in sources])


@pytest.mark.parametrize(
    "back",
    [
        "def late():\n    from skirtpol.p.a import x",
        "if TYPE_CHECKING:\n    from skirtpol.p import other, a",
        "from skirtpol.p.a cimport x",
        "import skirtpol.p.a",
    ],
)
def test_every_circle_is_seen(back):
    chain = [("skirtpol.p.a", "from skirtpol.p.b import x"), ("skirtpol.p.b", "from skirtpol.p import c")]
    assert circles([*chain, ("skirtpol.p.c", "")]) == []
    assert circles([*chain, ("skirtpol.p.c", back)]) == [["skirtpol.p.a", "skirtpol.p.b", "skirtpol.p.c"]]


def test_no_two_modules_share_a_name_for_different_jobs():
    stems = [path.stem for path in PACKAGE.rglob("*.py")]
    assert all(stems.count(name) == 1 for name in ("schedule", "memory", "columns", "regions", "progress"))

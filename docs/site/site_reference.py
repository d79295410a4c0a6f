"""Writes the API reference from the public names and their docstrings, and links the guides' names to it."""

import dataclasses
import inspect
import re
from collections import defaultdict
from collections.abc import Iterator
from types import ModuleType

import astropy.units as u
from docutils import nodes
from site_pages import GENERATED
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

import skirtpol as sp

MODULES = [sp, *(each for name in sp.__all__ if inspect.ismodule(each := getattr(sp, name)))]
NOT_FOR_CONSTRUCTING = (
    *(sp.results.Result, sp.results.Stokes, sp.results.EnergyBudget, sp.results.RadiationField),
    *(sp.results.Temperatures, sp.results.GridComparison, sp.results.Flag),
    *(sp.fitting.Fit, sp.fitting.LogProbability),
)


def public(module: ModuleType) -> dict[str, object]:
    """What the package itself exports is listed there alone."""
    names = {name: getattr(module, name) for name in module.__all__}
    return {
        name: each
        for name, each in names.items()
        if not inspect.ismodule(each) and (module is sp or each is not getattr(sp, name, None))
    }


CLASSES = {each for module in MODULES for each in public(module).values() if inspect.isclass(each)}


def members(kind: type) -> list[str]:
    """Those of a class and of its internal bases. A public base has its own entry, and arguments are not repeated."""
    elsewhere = {base for other in kind.__mro__[1:] if other in CLASSES for base in other.__mro__}
    own = [base for base in kind.__mro__ if base.__module__.startswith("skirtpol") and base not in elsewhere]
    names = {name: None for base in own for name in vars(base) if not name.startswith("_")}
    return [name for name in names if name not in getattr(kind, "__dataclass_fields__", {})]


def entry(name: str, thing: object) -> Iterator[str]:
    if inspect.isclass(thing):
        yield f".. autoclass:: {name}"
        if any(base in CLASSES or base.__module__ == "builtins" for base in thing.__mro__[1:-1]):
            yield "   :show-inheritance:"
        if listed := members(thing):
            yield from (f"   :members: {', '.join(listed)}", "   :undoc-members:")
    elif callable(thing):
        yield f".. autofunction:: {name}"
    else:
        shown = ", ".join(f"``{each}``" for each in ([thing] if isinstance(thing, str) else thing))
        yield from (f".. py:data:: {name}", "", f"   {shown}")
    yield ""


def generate(app: Sphinx) -> None:
    for module in MODULES:
        title = module.__name__.replace("skirtpol.", "sp.")
        lines = [title, "=" * len(title), "", f".. automodule:: {module.__name__}", ""]
        lines += [line for name, thing in public(module).items() for line in entry(name, thing)]
        (GENERATED / f"{module.__name__}.rst").write_text("\n".join(lines), encoding="utf-8")


def list_modules(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "api":
        pages = [f"generated/{module.__name__}" for module in MODULES]
        source[0] += "\n".join(["\n## All names\n\n```{toctree}", ":maxdepth: 2", *pages, "```\n"])


class Written(str):
    """A default as a user would type it."""

    def __repr__(self) -> str:
        return str(self)


def written(value: object) -> object:
    if isinstance(value, u.Quantity) and value.isscalar:
        return Written(f"{value.value:g} * u.{value.unit}")
    return value


def signature(app: Sphinx, what: str, name: str, thing: object, *_: object) -> tuple[str, None] | None:
    """A dataclass shows a default with a unit as <factory>."""
    if not inspect.isclass(thing):
        return None
    if issubclass(thing, NOT_FOR_CONSTRUCTING) or inspect.isabstract(thing):
        return "", None
    if not dataclasses.is_dataclass(thing):
        return None
    made = {each.name: each.default_factory for each in dataclasses.fields(thing) if callable(each.default_factory)}
    parameters = [
        each.replace(annotation=each.empty, default=written(made[key]() if key in made else each.default))
        for key, each in inspect.signature(thing).parameters.items()
    ]
    return str(inspect.Signature(parameters)), None


def public_bases(app: Sphinx, name: str, kind: type, options: object, bases: list[object]) -> None:
    known = [base for base in kind.__mro__[1:-1] if base in CLASSES or base.__module__ == "builtins"]
    nearest = [base for base in known if not any(base in other.__mro__[1:] for other in known)]
    bases[:] = [f"``{base.__name__}``" for base in nearest]


def keep_bars(app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """In a docstring |z| is an absolute value, and not one of reST's substitutions."""
    lines[:] = [re.sub(r"(`+).*?\1|\|", lambda found: found[0] if found[1] else r"\|", line) for line in lines]


def keep_colons(app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Napoleon takes what stands before the first colon for a property's type, so that is given as empty."""
    if what in ("property", "attribute") and lines and ":" in lines[0]:
        lines[0] = f": {lines[0]}"


def link_names(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Code such as `Medium`, `sp.dust.zubko()` or `Image.convolve` leads to its entry, if only one has that name."""
    entries = defaultdict(list)
    for name, each in app.env.domains["py"].objects.items():
        parts = name.split(".")
        if not each.aliased and each.objtype != "module":
            first = len(parts) - (1 if each.objtype in ("class", "exception", "function") else 2)
            for start in range(1, first + 1):
                entries[".".join(parts[start:])].append(each)
    for node in list(tree.findall(nodes.literal)):
        found = re.fullmatch(r"(sp\.)?([\w.]+)(\(.*\))?", node.astext())
        meant = (
            entries.get(found[2], []) if found and not isinstance(node.parent, nodes.reference | nodes.title) else []
        )
        # A bare lower-case word, such as `material`, is more often an argument.
        if len(meant) == 1 and found and not (found[0].islower() and found[0].isidentifier()):
            node.replace_self(make_refnode(app.builder, page, meant[0].docname, meant[0].node_id, node.deepcopy()))


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", generate)
    app.connect("source-read", list_modules)
    app.connect("autodoc-process-signature", signature)
    app.connect("autodoc-process-bases", public_bases)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("doctree-resolved", link_names)

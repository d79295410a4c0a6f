"""The XML of a .ski file, as a tree whose nodes know their lines."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from skirtpol import _checks
from skirtpol.formats.text import BYTE_ORDER_MARKS, FilePath, file_error

ROOT = "skirt-simulation-hierarchy"
MAX_DEPTH = 200
# Elements and attributes that SKIRT 9 no longer has. They give away an older file whatever its stated format.
_OLD_ELEMENTS = {"OligoMonteCarloSimulation", "PanMonteCarloSimulation", "stellarSystem", "dustSystem"}
_STARTS = BYTE_ORDER_MARKS | {b"<\0": "utf-16-le", b"\0<": "utf-16-be"}
_COMMENT = re.compile(r"<!--(.*?)(-->|\Z)", re.DOTALL)  # SKIRT allows anything in one, and XML no "--"
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""")


@dataclass
class Node:
    """One XML element. `text` is what stands between its children, which in a .ski file is nothing."""

    name: str
    attributes: dict[str, str]
    line: int
    children: list[Node] = field(default_factory=list)
    text: str = ""


def read_document(path: FilePath) -> Node:
    """The root element of a SKIRT 9 parameter file."""
    try:
        content = _checks.path("a .ski file", path).read_bytes()
    except OSError as error:
        raise file_error(path, f"cannot read the file: {error.strerror}") from None
    root = _TreeBuilder(path).parse(_decode(content))
    _check_format(path, root)
    return root


def _decode(content: bytes) -> str:
    """Editors save a file in another encoding and leave its declaration as it was, so the bytes decide first."""
    for start, encoding in _STARTS.items():
        if content.startswith(start):
            return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        declared = _DECLARED_ENCODING.match(content)
    try:
        return content.decode(declared[1].decode() if declared else "utf-8-sig")
    except (LookupError, UnicodeError):
        # This does no harm in a comment, such as SKIRT's own with its ©. In a value, the reader refuses it.
        return content.decode("utf-8-sig", errors="replace")


class _TreeBuilder:
    def __init__(self, path: FilePath) -> None:
        self._path = path
        self._open = [Node("", {}, 0)]
        self._skipped_lines = 0
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = lambda name: self._open.pop()
        self._parser.CharacterDataHandler = self._text
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.EntityDeclHandler = lambda *declaration: self._refuse_declaration("an entity")
        self._parser.AttlistDeclHandler = lambda *declaration: self._refuse_declaration("attributes")

    def parse(self, text: str) -> Node:
        # XML allows nothing before its declaration, but pasted text often starts with a blank line.
        body = text.lstrip().rstrip("\x1a")
        self._skipped_lines = text[: len(text) - len(text.lstrip())].count("\n")
        body = _COMMENT.sub(lambda comment: "<!--" + re.sub(r"[^\r\n]+", " ", comment[1]) + comment[2], body)
        if not body:
            raise file_error(self._path, "the file is empty")
        try:
            self._parser.Parse(body, True)
        except expat.ExpatError as error:
            message = f"broken XML: {expat.ErrorString(error.code)}"
            if len(self._open) > 1:
                message += f", inside <{self._open[-1].name}> from line {self._open[-1].line}"
            raise file_error(self._path, message, error.lineno + self._skipped_lines) from None
        return self._open[0].children[0]

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped_lines

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._open) > MAX_DEPTH:
            raise file_error(self._path, f"elements are nested more than {MAX_DEPTH} deep", self._line)
        node = Node(name, attributes, self._line)
        self._open[-1].children.append(node)
        self._open.append(node)

    def _text(self, text: str) -> None:
        self._open[-1].text = self._open[-1].text or text.strip()

    def _doctype(self, name: str, system: str | None, public: str | None, internal: bool) -> None:
        # With an external document type, the parser would drop undefined entities from values without a word.
        if system or public:
            self._refuse_declaration("an external document type, which may hold entity declarations")

    def _refuse_declaration(self, what: str) -> NoReturn:
        message = f"the file declares {what}. A .ski file needs none: remove the DOCTYPE and write the values out"
        raise file_error(self._path, message, self._line)


def _check_format(path: FilePath, root: Node) -> None:
    if root.name != ROOT:
        raise file_error(path, f"not a .ski file: its root element is <{root.name}>, not <{ROOT}>", root.line)
    version = root.attributes.get("format", "9").strip()
    names = {node.name for top in root.children for node in (top, *top.children)}
    if names & _OLD_ELEMENTS or re.match(r"[1-8](\.|$)", version):
        message = "this is a SKIRT 7 or 8 file. Only SKIRT 9 files are read: set the model up again with SKIRT 9"
        raise file_error(path, message, root.line)
    if version.partition(".")[0] != "9":
        raise file_error(path, f'the file has format="{version}". Only SKIRT 9 files are read', root.line)

"""XML from a user's file. No entity is expanded, and nothing else is opened."""

from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat

from credalnet.errors import InputError
from credalnet.limits import require_at_most

MAX_ELEMENTS = 2**20
MAX_DEPTH = 64
MAX_TAG_BYTES = 2**23  # expat reads an unfinished tag or comment again with every piece
MAX_DECLARED_ATTRIBUTES = 100  # each is a default that every element may have to be given

_PIECE = 2**20
_ADVICE = "save the file again from its program"


@dataclass(slots=True)
class Element:
    """Tags and the names of attributes are in lower case, without the prefix of a namespace."""

    tag: str
    line: int
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]


class XmlStream:
    """Calls three functions as the XML arrives. `path` is what errors call it."""

    def __init__(
        self,
        path: str,
        start: Callable[[str, dict[str, str]], object],
        end: Callable[[str], object],
        text: Callable[[str], object],
    ) -> None:
        self._path, self._declared, self._skipped = path, 0, 0
        self._fed = self._parsed = 0
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = parser.specified_attributes = True
        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._entity
        parser.AttlistDeclHandler = self._attribute

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped

    def feed(self, piece: bytes | str, last: bool) -> None:
        """Text counts as the whole file, decoded already whatever its declaration says."""
        if isinstance(piece, str):
            body = piece.lstrip()
            piece, self._skipped = body, piece.count("\n", 0, len(piece) - len(body))
        for start in range(0, len(piece) + 1, _PIECE):
            part = piece[start : start + _PIECE]
            self._parse(part, last and start + _PIECE > len(piece))
            self._fed += len(part.encode() if isinstance(part, str) else part)
            self._parsed = max(self._parsed, self._parser.CurrentByteIndex)
            what = f"{self._path}: the size in bytes of a tag or comment"
            require_at_most(self._fed - self._parsed, MAX_TAG_BYTES, what, "shorten it")

    def _parse(self, piece: bytes | str, last: bool) -> None:
        try:
            self._parser.Parse(piece, last)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            advice = {
                expat.errors.XML_ERROR_INVALID_TOKEN: "in a name, write < as &lt; and & as &amp;",
                expat.errors.XML_ERROR_NO_ELEMENTS: "is the file cut short?",
                expat.errors.XML_ERROR_UNCLOSED_TOKEN: "is the file cut short?",
            }.get(cause, f"correct it, or {_ADVICE}")
            raise InputError(f"{self._path}, line {self.line}: bad XML, {cause}; {advice}") from None

    def _entity(self, name: str, *_: object) -> None:
        raise InputError(
            f"{self._path}, line {self.line}: the XML entity {name[:40]!r} is not expanded, as entities can "
            "hide other files or huge texts; write its text in its place"
        )

    def _attribute(self, *_: object) -> None:
        self._declared += 1
        what = f"{self._path}: the number of declared attributes"
        require_at_most(self._declared, MAX_DECLARED_ATTRIBUTES, what, "remove the DOCTYPE")


def local_name(name: str) -> str:
    return name.rpartition(":")[2].lower()


def parse_xml(path: str, content: bytes | str) -> Element:
    """The root element."""
    trail, elements = [Element("", 0, {})], 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal elements
        elements += 1
        require_at_most(elements, MAX_ELEMENTS, f"{path}: the number of XML elements", "use another format")
        require_at_most(len(trail), MAX_DEPTH, f"{path}: the nesting of XML elements", _ADVICE)
        element = Element(local_name(tag), stream.line, {local_name(k): v for k, v in attributes.items()})
        trail[-1].children.append(element)
        trail.append(element)

    stream = XmlStream(path, start, lambda _: trail.pop(), lambda piece: trail[-1].pieces.append(piece))
    stream.feed(content, True)
    return trail[0].children[0]

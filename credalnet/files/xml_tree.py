"""XML as a small tree with line numbers. No entity is expanded, and nothing else is opened."""

from dataclasses import dataclass, field
from xml.parsers import expat

from credalnet.errors import InputError
from credalnet.limits import require_at_most

MAX_ELEMENTS = 2**20
MAX_DEPTH = 64
MAX_DECLARED_ATTRIBUTES = 100  # each is a default that every element may have to be given


@dataclass(slots=True)
class Element:
    """Tags and the names of attributes are in lower case."""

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


def parse_xml(path: str, text: str) -> Element:
    """The root element. `text` is decoded already, whatever its declaration says."""
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = parser.specified_attributes = True
    trail, elements, declared = [Element("", 0, {})], 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal elements
        elements += 1
        require_at_most(elements, MAX_ELEMENTS, f"{path}: the number of XML elements", "save it as BIF")
        require_at_most(len(trail), MAX_DEPTH, f"{path}: the nesting of XML elements", "save it as BIF")
        lowered = {key.lower(): value for key, value in attributes.items()}
        element = Element(tag.lower(), parser.CurrentLineNumber + skipped, lowered)
        trail[-1].children.append(element)
        trail.append(element)

    def entity(name: str, *_: object) -> None:
        raise InputError(
            f"{path}, line {parser.CurrentLineNumber + skipped}: the XML entity {name[:40]!r} is not "
            "expanded, as entities can hide other files or huge texts; write its text in its place"
        )

    def attribute(*_: object) -> None:
        nonlocal declared
        declared += 1
        what = f"{path}: the number of declared attributes"
        require_at_most(declared, MAX_DECLARED_ATTRIBUTES, what, "remove the DOCTYPE")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: trail.pop()
    parser.CharacterDataHandler = lambda piece: trail[-1].pieces.append(piece)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    parser.AttlistDeclHandler = attribute
    try:
        parser.Parse(body.encode(), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        advice = "is the file cut short?"
        if cause == expat.errors.XML_ERROR_INVALID_TOKEN:
            advice = "in a name, write < as &lt; and & as &amp;"
        elif cause not in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN):
            advice = "correct it, or save the file again"
        raise InputError(f"{path}, line {error.lineno + skipped}: bad XML, {cause}; {advice}") from None
    return trail[0].children[0]

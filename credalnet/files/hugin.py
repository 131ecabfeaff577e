"""Networks in Hugin's NET language, as Hugin, SamIam, bnlearn and pyAgrum write it."""

import re
from functools import partial
from itertools import pairwise

from credalnet.errors import InputError
from credalnet.files.cursor import Cursor
from credalnet.files.precise import Declarations, weights
from credalnet.files.text import UNDECODED, shown
from credalnet.network import CredalNetwork

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_COMMENT = re.compile(rf"({_QUOTED}?)|%[^\n]*", re.DOTALL)  # an open quote is passed over once
_HEAD = re.compile(r'([^{}";=]*+)\{')
_POTENTIAL = re.compile(r"potential\s*+\(([^()|]*+)(?:\|([^()|]*+))?\)\s*+", re.IGNORECASE)
_ATTRIBUTE = re.compile(rf'([\w.]++)\s*+=((?:{_QUOTED}|[^";{{}}]++)*+);', re.DOTALL)
_WORD = re.compile(rf'{_QUOTED}|[^\s"]+', re.DOTALL)
_ESCAPE = re.compile(r'\\(["\\])')
_UNSUPPORTED = {
    "continuous": "a continuous node; discretise it",
    "decision": "a decision node; remove the decisions and utilities, or make them chance nodes",
    "utility": "a utility node; remove the decisions and utilities, or make them chance nodes",
    "function": "a function node; replace it by a chance node with a table",
    "instance": "an instance of another class; save the unfolded network, as a domain",
    "temporal": "a temporal clone; save the network unrolled, as a domain",
}


def read_hugin(path: str, text: str) -> CredalNetwork:
    return _Hugin(path, text).read()


class _Hugin(Cursor):
    def __init__(self, path: str, text: str) -> None:
        super().__init__(path, _COMMENT.sub(r"\1", text))
        self._declared = Declarations(path)

    def read(self) -> CredalNetwork:
        classes = closed = 0
        while following := self._skip_to(self._at):
            if classes > closed and following == "}":
                closed += 1
                self._skip_to(self._at + 1)
            elif classes > closed and (attribute := _ATTRIBUTE.match(self._text, self._at)):
                self._skip_to(attribute.end())
            elif (head := _HEAD.match(self._text, self._at)) is None or not head[1]:
                raise self._unexpected("a block such as 'node Rain {' or 'potential (Wet | Rain) {'")
            elif head[1].split()[0].lower() == "class":
                if (classes := classes + 1) > 1:
                    raise InputError(f"{self.place()}: a second class; save one network, as a domain")
                self._skip_to(head.end())
            else:
                self._block(head)
        if classes > closed:
            raise self._unexpected("the '}' that closes the class")
        return self._declared.network()

    def _block(self, head: re.Match[str]) -> None:
        place, words = self.place(), head[1].split(None, 4)
        kinds = [word.lower() for word in words[:-1] or words]
        if potential := _POTENTIAL.fullmatch(head[1]):
            self._potential(place, potential, self._attributes(head))
        elif kind := next((kind for kind in kinds if kind in _UNSUPPORTED), None):
            raise InputError(f"{place}: {shown(' '.join(words))} is {_UNSUPPORTED[kind]}")
        elif kinds in (["node"], ["discrete", "node"]) and len(words) > len(kinds):
            states = _states(self._attributes(head))
            if UNDECODED.search("".join([words[-1], *states])):
                raise InputError(f"{place}: this node's names are not Unicode text; save the file as UTF-8")
            self._declared.variable(place, words[-1], states)
        elif kinds == ["net"]:
            self._attributes(head)
        else:
            raise self._unexpected("a block such as 'node Rain {' or 'potential (Wet | Rain) {'")

    def _potential(self, place: str, head: re.Match[str], attributes: dict[str, str]) -> None:
        children = head[1].split()
        if len(children) != 1:
            raise InputError(f"{place}: a potential is of one variable, as in 'potential (Wet | Rain Hose)'")
        if "data" not in attributes:
            advice = "generate its table from the expression" if "model_data" in attributes else "add them"
            raise InputError(f"{place}: the potential of {children[0]!r} has no data; {advice}")
        numbers = attributes["data"].replace("(", " ").replace(")", " ")
        parents = (head[2] or "").replace(",", " ").split()
        self._declared.table(place, children[0], parents, partial(weights, numbers))

    def _attributes(self, head: re.Match[str]) -> dict[str, str]:
        found, end = dict[str, str](), head.end()
        while self._skip_to(end) != "}":
            attribute = _ATTRIBUTE.match(self._text, self._at)
            if attribute is None:
                raise self._unexpected(
                    "an attribute such as 'data = (0.2 0.8);', or the '}' that closes the block"
                )
            key, end = attribute[1].lower(), attribute.end()
            if key in found and key in ("states", "data"):
                raise InputError(f"{self.place()}: {key!r} is given twice; keep one")
            found[key] = attribute[2]
        self._skip_to(self._at + 1)
        return found


def _states(attributes: dict[str, str]) -> list[str]:
    """A numbered or interval node may leave its labels empty, and then its values name the states."""
    labels, values = _list(attributes.get("states", "")), _list(attributes.get("state_values", ""))
    if any(labels) or not values:
        return labels
    if attributes.get("subtype", "").strip().lower() == "interval":
        return [f"[{low}, {high})" for low, high in pairwise(values)]
    return values


def _list(text: str) -> list[str]:
    text = text.strip()
    words = _WORD.findall(text[1:-1]) if text.startswith("(") and text.endswith(")") else []
    return [_ESCAPE.sub(r"\1", word[1:-1]) if word[0] == '"' else word for word in words if word != ","]

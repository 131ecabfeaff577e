"""The syntax of BIF: from text to declarations, with their lines."""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

from credalnet.errors import DataWarning
from credalnet.files.cursor import Cursor
from credalnet.files.text import shown

Words = list[list[str]]  # split at commas, then at spaces: only the reader can tell which of them separate

_QUOTED = r'"[^"]*+"'
_PLAIN = rf'(?:{_QUOTED}|[^{{}}";]++)'
_COMMENT = re.compile(rf"{_QUOTED}|(?<!:)//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_HEAD = re.compile(rf"(network|variable|probability)\b({_PLAIN}*+)\{{", re.IGNORECASE)
_STATEMENT = re.compile(rf"((?:{_PLAIN}|\{{{_PLAIN}*+\}})++);")
# A property often lacks its ';'. Then it ends where a line starts like another statement.
_RUNS_ON = r"\n\s*+(?!(?:property|type|table|default|variable|probability)\b|\()"
_PROPERTY = re.compile(rf'property\b(?:{_QUOTED}|\{{[^{{}};]*+\}}|[^"\n;{{}}]++|{_RUNS_ON})*+', re.IGNORECASE)
_TYPE = re.compile(r"type\s+discrete\s*\[\s*([0-9]{1,9})\s*\]\s*\{(.*)\}\s*", re.IGNORECASE | re.DOTALL)
_SCOPE = re.compile(rf'((?:{_QUOTED}|[^"|]++)*+)(?:\|((?:{_QUOTED}|[^"|]++)*+))?')
_ROW = re.compile(r"(?:(table|default)\b|\((.*)\))(.*)", re.IGNORECASE | re.DOTALL)
_WORD = re.compile(rf'{_QUOTED}|,|[^\s,"]+')
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")


@dataclass
class Row:
    line: int
    key: str | Words  # "table", "default", or the parents' states
    values: list[float]


@dataclass
class Probability:
    line: int
    scope: Words  # the child, then its parents
    rows: list[Row] = field(default_factory=list)


def labels(words: Words, count: int) -> list[str]:
    """`count` labels if the commas give as many, so that a label may hold spaces. Otherwise every word."""
    if len(words) == count:
        return [" ".join(group) for group in words]
    return [word for group in words for word in group]


class BifSyntax(Cursor):
    """Each variable's states and line, and the probability blocks, in the order of the file."""

    def __init__(self, path: str, text: str) -> None:
        super().__init__(path, _COMMENT.sub(_blanked, text))
        self.states: dict[str, list[str]] = {}
        self.lines: dict[str, int] = {}
        self.probabilities: list[Probability] = []
        while self._skip_to(self._at):
            head = _HEAD.match(self._text, self._at)
            if head is None:
                raise self._unexpected("a block such as 'variable Rain {' or 'probability (Wet | Rain) {'")
            if head[1].lower() == "variable":
                self._variable(head)
            elif head[1].lower() == "probability":
                self._probability(head)
            else:
                for statement in self._statements(head):
                    raise self.error(f"the network block holds {shown(statement)}; only properties go there")

    def _variable(self, head: re.Match[str]) -> None:
        name, line = " ".join(labels(_words(head[2]), 1)), self._line
        if not name or name in self.states:
            fault = f"{name!r} is declared twice" if name else "has no name"
            raise self.error(f"the variable {fault}; give each a name of its own")
        for statement in self._statements(head):
            declared = _TYPE.fullmatch(statement)
            if declared is None or name in self.states:
                raise self.error(
                    f"unexpected {shown(statement)} in variable {name!r}; it needs one line such as "
                    "'type discrete [2] { yes, no };'"
                )
            count = int(declared[1])
            states = labels(_words(declared[2]), count)
            if not count or not len(states) == len(set(states)) == count:
                raise self.error(
                    f"variable {name!r} declares {count} states and lists {len(set(states))} distinct ones "
                    f"among {len(states)}; list each once, and at least one"
                )
            self.states[name], self.lines[name] = states, line
        if name not in self.states:
            raise self.error(f"variable {name!r} has no states; add 'type discrete [2] {{ yes, no }};'", line)

    def _probability(self, head: re.Match[str]) -> None:
        text = head[2].strip()
        scope = _SCOPE.fullmatch(text[1:-1]) if text.startswith("(") and text.endswith(")") else None
        child = _words(scope[1]) if scope else []
        if scope is None or not child:
            raise self.error(f"cannot read {shown(text)}; write it as '(Child | Parent, Parent)'")
        if scope[2] is not None:
            child = [[" ".join(labels(child, 1))]]
        block = Probability(self._line, child + _words(scope[2] or ""))
        for statement in self._statements(head):
            row = _ROW.fullmatch(statement)
            if row is None:
                raise self.error(
                    f"unexpected {shown(statement)}; a row starts with '(', 'table' or 'default'"
                )
            tokens = row[3].replace(",", " ").split()
            for token in tokens:
                if not (_NUMBER.fullmatch(token) and math.isfinite(float(token))):
                    raise self.error(
                        f"{shown(token)} is not a number; write it as in 0.25, and end rows with ';'"
                    )
            key = row[1].lower() if row[1] else _words(row[2])
            block.rows.append(Row(self._line, key, list(map(float, tokens))))
        self.probabilities.append(block)

    def _statements(self, head: re.Match[str]) -> Iterator[str]:
        """Those of the block that `head` opens, other than properties."""
        end = head.end()
        while self._skip_to(end) != "}":
            skipped = _PROPERTY.match(self._text, self._at)
            statement = skipped or _STATEMENT.match(self._text, self._at)
            if statement is None:
                raise self._unexpected("a statement that ends with ';', or the '}' that closes the block")
            end = statement.end()
            if not skipped:
                yield statement[1]
            elif "credal-set" in skipped[0]:
                message = (
                    f"{self.place()}: the credal-set property is ignored, so the tables are read as precise"
                )
                warnings.warn(message, DataWarning, stacklevel=2)
        self._skip_to(self._at + 1)


def _blanked(match: re.Match[str]) -> str:
    """A comment's line breaks. Quotes stay, and so does the start of an unclosed comment, to be refused."""
    found = match[0]
    if found.startswith('"'):
        return found
    if found.startswith("/*") and not found.endswith("*/", 2):
        return "/*"
    return " " + "\n" * found.count("\n")


def _words(text: str) -> Words:
    groups: Words = [[]]
    for word in _WORD.findall(text):
        if word == ",":
            groups.append([])
        else:
            groups[-1].append(word.strip('"'))
    return [group for group in groups if group]

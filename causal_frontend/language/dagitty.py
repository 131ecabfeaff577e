"""Reads a causal graph from text in DAGitty's syntax."""

import re

from causal_frontend.language.attributes import NODE_MARKS, Sketch, require_attributes_fit
from causal_frontend.language.graph import Graph
from causal_frontend.language.scanner import Scanner, token_pattern
from credalnet.backend import unknown

_TOKENS = token_pattern(r"<->|<-@|@->|@-@|@--|--@|->|<-|--(?!>)", comment=r"(?:#|//).*")
_UNDECIDED_EDGES = ("--", "<-@", "@->", "@-@", "@--", "--@")
_OTHER_GRAPHS = {
    **dict.fromkeys(["pdag", "cpdag", "mag", "pag"], "stands for many causal graphs, whose bounds differ"),
    "graph": "has undirected edges",
}
_SETTINGS = re.compile(
    r"\[\s*+(?!(?:pos|latent|(?:un)?observed|selected)\b)\w++\s*+="
)  # of the whole drawing
_COMMON_MARKS = ("latent", "unobserved", "selected", "exposure", "outcome", "adjusted")
_ROLES = ("exposure", "outcome", "adjusted", "source", "target", "e", "o", "a")


class DagittyParser(Scanner):
    def __init__(self, text: str, subject: str) -> None:
        super().__init__(text, _TOKENS, subject)
        self._sketch = Sketch()

    def read(self) -> Graph:
        if "{" in self.text and self._header():
            self._group()
            while self.accept(";"):
                pass
        else:
            self._statements(braced=False)
        if self.next.kind != "end":
            raise self.error("the graph should have ended before this")
        return self._sketch.graph()

    def _header(self) -> bool:
        """Takes the `dag` or `dag name` before a brace. Without the brace, it is a variable's name."""
        ahead = Scanner(self.text, _TOKENS, self._subject)
        kind = ahead.take()
        if kind.kind != "word" or kind.text.lower() not in ("dag", *_OTHER_GRAPHS):
            return False
        if ahead.next.kind in ("word", "quoted"):
            ahead.take()
        if not ahead.at("{"):
            return False
        if reason := _OTHER_GRAPHS.get(kind.text.lower()):
            raise self.error(f"a {kind.text} {reason}; write one dag {{ }} with -> and <-> edges")
        while not self.at("{"):
            self.take()
        return True

    def _group(self) -> set[str]:
        self.take()
        self.descend()
        nodes = self._statements(braced=True)
        self.ascend("}")
        return nodes

    def _statements(self, braced: bool) -> set[str]:
        nodes: set[str] = set()
        while self.next.kind != "end" and not self.at("}"):
            if self.accept(";"):
                continue
            nodes |= self._statement()
            if (
                self.next.kind == "end"
                or self.at(";", "}")
                or "\n" in self.text[self.last.start : self.next.start]
            ):
                continue
            # DAGitty lets a space end a statement. Outside braces, it is more likely part of a name.
            if not braced or (self.next.kind == "symbol" and not self.at("{")):
                raise self.error(
                    "expected ->, <-, <->, ';' or a new line; quote a name that has spaces or signs in it, "
                    "and write several effects as A -> { B C }"
                )
        return nodes

    def _statement(self) -> set[str]:
        start, steps = self.next, []
        left = self._nodes()
        mentioned = set(left)
        while arrow := self.accept("->", "<-", "<->"):
            steps.append((left, arrow, right := self._nodes()))
            mentioned |= right
            left = right
        if self.at(*_UNDECIDED_EDGES):
            raise self.error("this edge has no direction, and the bounds depend on it; write ->, <- or <->")
        start, attributes = self.next if self.at("[") else start, self._attributes()
        with self.blaming(start):
            for step in steps:
                self._sketch.add_edges(*step, attributes)
            for node in mentioned if attributes and not steps else ():
                self._sketch.add_node(node, attributes)
        return mentioned

    def _nodes(self) -> set[str]:
        if self.at("{"):
            return self._group()
        name = self.name("a variable")
        if name.text == "bb" and self.accept("="):
            self.name("the drawing's bounding box, in quotes")
            return set()
        if (
            name.kind == "word"
            and name.text.lower() == "graph"
            and _SETTINGS.match(self.text, self.next.start)
        ):
            self._attributes()
            return set()
        if name.text not in self._sketch:
            with self.blaming(name):
                self._sketch.add_node(name.text)
        return {name.text}

    def _attributes(self) -> dict[str, object]:
        attributes: dict[str, object] = {}
        while self.accept("["):
            while not self.accept("]"):
                token = self.name("an attribute or ']'")
                key = token.text.lower()
                if self.accept("="):
                    attributes[key] = (self.accept("-", "+") or "") + self.name("the attribute's value").text
                elif key in NODE_MARKS:
                    attributes[key] = True
                elif key not in _ROLES:
                    raise self.error(unknown("attribute", token.text, _COMMON_MARKS), token)
                require_attributes_fit(attributes)
                self.accept(",", ";")
        return attributes

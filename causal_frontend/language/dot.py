"""Reads a causal graph from a Graphviz `digraph`, as DoWhy takes it."""

import html
import re
from typing import NamedTuple

from causal_frontend.language.attributes import MAX_ALL_ATTRIBUTES, Sketch, require_attributes_fit
from causal_frontend.language.graph import MAX_EDGES, Graph
from causal_frontend.language.scanner import BLANK, WORD, Scanner, Token
from credalnet.backend import require_at_most

_COMMENT = r"(?:#|//).*+|/\*(?s:.*?)(?:\*/|\Z)"
STARTS = re.compile(
    rf"(?:[{BLANK}]++|(?>{_COMMENT}))*+(?:strict\s++)?digraph\b(?:\"[^\"]*+\"|[^;{{>\[\"])*+\{{", re.I
)
_TOKENS = re.compile(
    rf"(?P<blank>[{BLANK}]+|{_COMMENT})|(?P<word>-?{WORD.pattern}|<(?!-)(?:[^<>]++|<[^<>]*+>)*+>)"
    r"""|(?P<quoted>"(?:[^"\\]|\\(?s:.))*+"|'[^'\n]*+'|“[^”\n]{0,1000}+”)|(?P<symbol><->|->|<-|--|.)"""
)
_SERIAL = re.compile(r"(?:n|node)?\d+", re.IGNORECASE)

_Settings = dict[str, object]


class _Edges(NamedTuple):
    token: Token
    left: list[str]
    arrow: str
    right: list[str]
    attributes: _Settings


class DotParser(Scanner):
    def __init__(self, text: str, subject: str) -> None:
        super().__init__(text, _TOKENS, subject)
        self._nodes: dict[str, tuple[Token, _Settings]] = {}
        self._edges: list[_Edges] = []
        self._subgraphs: dict[str, list[str]] = {}
        self._mentions = self._copied = 0

    def read(self) -> Graph:
        while not self.at("{") and self.next.kind != "end":
            self.take()
        self._group({}, {})
        while self.accept(";"):
            pass
        if self.next.kind != "end":
            raise self.error("the graph should have ended before this")
        names, sketch = self._names(), Sketch()
        for node, (token, attributes) in self._nodes.items():
            with self.blaming(token):
                sketch.add_node(names[node], attributes)
        for token, left, arrow, right, attributes in self._edges:
            with self.blaming(token):
                sketch.add_edges([names[n] for n in left], arrow, [names[n] for n in right], attributes)
        return sketch.graph()

    def _names(self) -> dict[str, str]:
        """Programs number their nodes and name them by labels. People's labels are only descriptions."""
        labels = {
            node: html.unescape(str(attributes.get("label", "")))
            for node, (_, attributes) in self._nodes.items()
        }
        numbered = all(_SERIAL.fullmatch(node) and label.strip() for node, label in labels.items())
        return labels if numbered and len(set(labels.values())) == len(labels) else {n: n for n in labels}

    def _copy(self, attributes: _Settings) -> _Settings:
        self._copied += len(attributes)
        require_at_most(self._copied, MAX_ALL_ATTRIBUTES, "the number of attributes", "remove some")
        return dict(attributes)

    def _keyword(self, *words: str) -> str | None:
        found = self.next.kind == "word" and self.next.text.lower() in words
        return self.take().text.lower() if found else None

    def _group(self, for_nodes: _Settings, for_edges: _Settings) -> list[str]:
        """Defaults hold from where they are set to the end of their braces."""
        defaults = {"node": self._copy(for_nodes), "edge": self._copy(for_edges), "graph": {}}
        self.expect("{")
        self.descend()
        members: list[str] = []
        while not self.at("}") and self.next.kind != "end":
            if self.accept(";", ","):
                continue
            if kind := self._keyword(*defaults):
                if not self.at("["):
                    raise self.error(f"{kind!r} is a keyword of DOT; as a name it needs quotes", self.last)
                self._attributes(defaults[kind])
            else:
                members += self._statement(defaults["node"], defaults["edge"])
        self.ascend("}")
        return list(dict.fromkeys(members))

    def _statement(self, for_nodes: _Settings, for_edges: _Settings) -> list[str]:
        start, steps = self.next, []
        left = self._ends(for_nodes, for_edges)
        mentioned = list(left)
        while arrow := self.accept("->", "<-", "<->"):
            steps.append((self.last, left, arrow, right := self._ends(for_nodes, for_edges)))
            mentioned += (left := right)
        if self.at("--"):
            raise self.error("this edge has no direction, and the bounds depend on it; write ->")
        if steps:
            attributes = self._attributes(self._copy(for_edges))
            self._edges += [_Edges(*step, attributes) for step in steps]
        elif self.at("["):
            attributes = self._attributes({})
            for node in left:
                self._nodes[node] = start, self._copy(self._nodes[node][1] | attributes)
                require_attributes_fit(self._nodes[node][1])
        return mentioned

    def _ends(self, for_nodes: _Settings, for_edges: _Settings) -> list[str]:
        """The nodes at one end of an edge. A setting such as `rankdir=LR` has none."""
        if self._keyword("subgraph") or self.at("{"):
            name = "" if self.at("{") else self._text("the subgraph's name")
            members = self._subgraphs.get(name, [])
            if self.at("{"):
                members = list(dict.fromkeys(members + self._group(for_nodes, for_edges)))
            if name:
                self._subgraphs[name] = members
            self._mentions += len(members)
            require_at_most(self._mentions, MAX_EDGES, "the size of all subgraphs", "leave out variables")
            return members
        nodes: list[str] = []
        while not nodes or (self.accept(",") and self.next.kind in ("word", "quoted")):
            token, name = self.next, self._text("a variable")
            if not nodes and self.accept("="):
                self._text("the setting's value")
                return []
            while self.accept(":"):
                self._text("a port")
            if name not in self._nodes:
                self._nodes[name] = token, self._copy(for_nodes)
            nodes.append(name)
        return nodes

    def _attributes(self, into: _Settings) -> _Settings:
        while self.accept("["):
            while not self.accept("]"):
                key = self._text("an attribute or ']'").lower()
                into[key] = self._text("the attribute's value") if self.accept("=") else True
                self.accept(",", ";")
        require_attributes_fit(into)
        return into

    def _text(self, what: str) -> str:
        pieces = [self.name(what).text]
        while self.last.kind == "quoted" and self.accept("+"):
            pieces.append(self.name(what).text)
        text = "".join(pieces)
        is_html = self.last.kind == "word" and text.startswith("<")
        return text[1:-1] if is_html else text.replace("\\\n", "")

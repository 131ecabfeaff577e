"""Reads a causal graph from text in DAGitty's syntax, from a file of it, or from networkx."""

import os
import re
import unicodedata
from typing import Any

from causal_frontend.language.graph import Drawing, Graph
from causal_frontend.language.scanner import Scanner, Token, token_pattern
from credalnet import InputError
from credalnet.files.text import read_text
from credalnet.limits import require_at_most
from credalnet.names import unknown
from credalnet.tables.values import truth

MAX_GRAPH_BYTES = 4 * 2**20

_TOKENS = token_pattern(r"<->|<-@|@->|@-@|@--|--@|->|<-|--(?!>)", comment=r"(?:#|//).*")
# Without an arrow or a line break, text that ends like a file's name is taken for one.
_GRAPH_SYNTAX = re.compile(r"->|<-|[→←↔\n\r]|^\s*$|^(?!.*\.[A-Za-z]\w*$).*(?:[{;\[]|--|@-)")
_UNDECIDED_EDGES = ("--", "<-@", "@->", "@-@", "@--", "--@")
_OTHER_GRAPHS = {
    **dict.fromkeys(["pdag", "cpdag", "mag", "pag"], "stands for many causal graphs, whose bounds differ"),
    **dict.fromkeys(["graph", "digraph"], "does not say which edges are causal"),
}
_LATENT = ("latent", "unobserved", "l", "u")
_SELECTED = ("selected", "selection", "s")
_ROLES = ("exposure", "outcome", "adjusted", "source", "target", "e", "o", "a")


def read_graph(source: object) -> Graph:
    """The graph in DAGitty text, a file of such text, a `Graph`, or a networkx `DiGraph`."""
    if isinstance(source, Graph):
        return source
    if isinstance(source, str) and _GRAPH_SYNTAX.search(source) and not os.path.isfile(source):
        return _Parser(source, "the graph").read()
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        if not (os.path.exists(path) or path.startswith("~")):  # read_text expands the home folder
            raise InputError(f"no such file: {path!r}; give a graph's file, or its text, as in 'X -> Y'")
        return _Parser(read_text(path, max_bytes=MAX_GRAPH_BYTES), f"the graph in {path!r}").read()
    if hasattr(source, "is_directed") and hasattr(source, "nodes"):
        return _from_networkx(source)
    raise InputError(
        f"a graph is text such as 'X -> Y', a path or a networkx DiGraph, not {type(source).__name__}"
    )


def _from_networkx(source: Any) -> Graph:
    if not source.is_directed():
        raise InputError(
            "the networkx graph is undirected; give a DiGraph, with arrows from causes to effects"
        )
    drawing = Drawing()
    for node, attributes in source.nodes(data=True):
        name = str(node)
        if not name or name in drawing.children:
            raise InputError(f"the graph's node {node!r} has no name of its own as text; rename it")
        drawing.add_node(name)
        for key in {"latent", "unobserved", "selected"} & attributes.keys():
            is_set = truth(attributes[key] if attributes[key] is not None else 0)
            if is_set is None:
                raise InputError(f"the attribute {key!r} of the node {name!r} must be True or False")
            if is_set:
                (drawing.selected if key == "selected" else drawing.latent).add(name)
    for cause, effect in source.edges():
        drawing.add_arrows([str(cause)], [str(effect)])
    return drawing.project()


class _Parser(Scanner):
    def __init__(self, text: str, subject: str) -> None:
        require_at_most(len(text), MAX_GRAPH_BYTES, f"the length of {subject}", "leave out variables")
        text = unicodedata.normalize("NFC", "\n".join(text.splitlines()))
        super().__init__(text, _TOKENS, subject)
        self._drawing = Drawing()

    def read(self) -> Graph:
        if self._header():
            self._group()
            while self.accept(";"):
                pass
        else:
            self._statements(braced=False)
        if self.next.kind != "end":
            raise self.error("the graph should have ended before this")
        return self._drawing.project()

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
        left = self._nodes()
        mentioned = set(left)
        has_edge = False
        while arrow := self.accept("->", "<-", "<->"):
            right = self._nodes()
            if arrow == "<->":
                self._drawing.add_confounding(left, right)
            else:
                self._drawing.add_arrows(*((left, right) if arrow == "->" else (right, left)))
            mentioned |= right
            left, has_edge = right, True
        if self.at(*_UNDECIDED_EDGES):
            raise self.error("this edge has no direction, and the bounds depend on it; write ->, <- or <->")
        while self.accept("["):
            while not self.accept("]"):
                self._attribute(mentioned, has_edge)
                self.accept(",", ";")
        return mentioned

    def _nodes(self) -> set[str]:
        if self.at("{"):
            return self._group()
        name = self.name("a variable")
        if name.text == "bb" and self.accept("="):
            self.name("the drawing's bounding box, in quotes")
            return set()
        if not name.text.strip():
            raise self.error("a variable needs a name", name)
        self._drawing.add_node(name.text)
        return {name.text}

    def _attribute(self, nodes: set[str], on_edge: bool) -> None:
        """Takes one attribute. Those with a value, such as `pos`, only say how the graph is drawn."""
        token = self.name("an attribute or ']'")
        key = token.text.lower()
        value = self._value() if self.accept("=") else None
        if key == "dir" and value != "forward":
            raise self.error("show an edge's direction by its arrow: ->, <- or <->", token)
        if key not in _LATENT + _SELECTED:
            if value is None and key not in _ROLES:
                raise self.error(unknown("attribute", token.text, [*_LATENT[:2], *_ROLES[:3]]), token)
        elif self._is_set(token, value, on_edge):
            (self._drawing.latent if key in _LATENT else self._drawing.selected).update(nodes)

    def _is_set(self, token: Token, value: str | None, on_edge: bool) -> bool:
        is_set = truth(value or "1")
        if is_set is None:
            raise self.error(f"write [{token.text}] without a value", token)
        if on_edge:
            raise self.error(
                f"an edge cannot be {token.text}; mark the node on its own, as in 'U [{token.text}]'", token
            )
        return bool(is_set)

    def _value(self) -> str:
        self.accept("-", "+")
        return self.name("the attribute's value").text

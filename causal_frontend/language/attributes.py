"""What the attributes of nodes and edges mean, in every notation for graphs.

One that can change the causal meaning is understood or refused. The others only say how to draw.
"""

import difflib
import re
from collections.abc import Collection, Mapping
from functools import lru_cache

from causal_frontend.language.graph import Drawing, Graph
from credalnet import InputError
from credalnet.backend import listed, require_at_most, truth

Attributes = Mapping[str, object]  # with keys in lower case

MAX_ATTRIBUTES = 100
MAX_ALL_ATTRIBUTES = 2**19  # a default counts for each node or edge that gets it

# Each key's mark, and whether a true value sets it.
NODE_MARKS = {
    **dict.fromkeys(("latent", "unobserved", "hidden", "unmeasured", "l", "u"), ("latent", True)),
    **dict.fromkeys(("observed", "measured"), ("latent", False)),
    **dict.fromkeys(("selected", "selection", "s"), ("selected", True)),
}
_KINDS = ("type", "kind", "role", "status", "class", "node_type", "nodetype", "edge_type", "edgetype", "key")
_CAUSAL = re.compile(
    r"observ(?!ations?$)|latent|hidden|measured|select|confound|exogenous|direct|interven|condition|(?<![a-z])lag"
)
_UNOBSERVED = re.compile(r"\s*unobserved(?:[ _]confounders?)?\s*", re.IGNORECASE)  # DoWhy's name and label
_EDGE_KINDS = {"directed": "->", "->": "->", "-->": "->", "bidirected": "<->", "<->": "<->"}
_ENDS = {  # whether the tail and the head have a point
    **dict.fromkeys(("forward", "last"), (False, True)),
    **dict.fromkeys(("back", "first"), (True, False)),
    "both": (True, True),
    "none": (False, False),
}
_POINT = re.compile(r"[olr]{0,2}(?:normal|vee)|open|halfopen|empty|standard|delta|white_delta|plain|short")
_ARROWS = {(False, True): "->", (True, False): "<-", (True, True): "<->"}
_NO_DIRECTION = (
    "this edge has no one direction, and the bounds depend on it; show it by its arrow: ->, <- or <->"
)


class Sketch:
    """A drawing under way. A dashed line often means hidden, so it must be borne out by an explicit mark."""

    def __init__(self) -> None:
        self._drawing = Drawing()
        self._attributes = 0
        self._marks: dict[str, dict[str, bool]] = {}
        self._dashed_nodes: dict[str, None] = {}
        self._dashed_edges: list[tuple[Collection[str], Collection[str]]] = []

    def __contains__(self, name: str) -> bool:
        return name in self._marks

    def _count(self, attributes: Attributes) -> None:
        self._attributes += len(attributes)
        require_at_most(self._attributes, MAX_ALL_ATTRIBUTES, "the number of attributes", "remove some")

    def add_node(self, name: str, attributes: Attributes | None = None) -> None:
        if not name.strip():
            raise InputError("a variable needs a name")
        self._drawing.add_node(name)
        marks = self._marks.setdefault(name, {})
        if attributes:
            self._count(attributes)
            marks |= _node_marks(attributes)
            if _is_dashed(attributes):
                self._dashed_nodes[name] = None
            if _UNOBSERVED.fullmatch(_word(attributes.get("label"))):
                marks.setdefault("latent", True)

    def add_edges(
        self, left: Collection[str], arrow: str, right: Collection[str], attributes: Attributes
    ) -> None:
        self._count(attributes)
        shown = _arrow(attributes) if attributes else "->"
        if shown != "->" and arrow not in ("->", shown):
            raise InputError(f"this edge's attributes contradict its {arrow}; show it by its arrow alone")
        arrow = shown if arrow == "->" else arrow
        if arrow == "<->":
            self._drawing.add_confounding(left, right)
            return
        self._drawing.add_arrows(*((left, right) if arrow == "->" else (right, left)))
        if _is_dashed(attributes):
            self._dashed_edges.append((left, right))

    def graph(self) -> Graph:
        drawing = self._drawing
        for name, marks in self._marks.items():
            if marks.get("latent", name.lower() == "unobserved confounders"):
                drawing.latent.add(name)
            if marks.get("selected"):
                drawing.selected.add(name)
        for name in self._dashed_nodes:
            if "latent" not in self._marks[name] and name not in drawing.latent:
                raise InputError(
                    f"the node {name!r} is dashed or invisible, which often means unobserved; say which, "
                    'with observed="no" or observed="yes"'
                )
        for left, right in self._dashed_edges:
            if not (drawing.latent.issuperset(left) or drawing.latent.issuperset(right)):
                raise InputError(
                    f"the edge between {listed(sorted(left), 3)} and {listed(sorted(right), 3)} is dashed or "
                    "invisible, which can mean a hidden cause; for that give it dir=both, for a direct cause "
                    "remove its style, and else remove the edge"
                )
        return drawing.project()


def require_attributes_fit(attributes: Attributes) -> None:
    require_at_most(len(attributes), MAX_ATTRIBUTES, "the number of attributes in one place", "remove some")


def _word(value: object) -> str:
    return str(value).strip(" \"'").lower()  # pydot leaves the quotes on


def _is_dashed(attributes: Attributes) -> bool:
    styles = (_word(attributes.get(key, "")) for key in ("style", "linestyle", "outlinestyle"))
    return any(re.search("dash|dotted|invis|^--$", style) for style in styles)


def _flag(key: str, value: object) -> bool:
    flag = truth(_word(value) if isinstance(value, str) else value or 0)
    if flag is None:
        raise InputError(f"the attribute {key!r} must be True or False, or stand without a value")
    return bool(flag)


@lru_cache(maxsize=1024)
def _sounds_causal(key: str) -> bool:
    return bool(_CAUSAL.search(key) or difflib.get_close_matches(key[:20], NODE_MARKS, 1, 0.8))


def _refusal(key: str, value: object, advice: str) -> InputError:
    return InputError(
        f"the attribute {listed([key])} = {listed([value])} may change what the graph means, and is not "
        f"understood; {advice}, or remove it"
    )


def _node_marks(attributes: Attributes) -> dict[str, bool]:
    marks: dict[str, bool] = {}
    for key, value in attributes.items():
        if key in _KINDS and len(word := _word(value)) > 1 and word in NODE_MARKS:
            key, value = word, True
        if key in NODE_MARKS:
            mark, sets = NODE_MARKS[key]
            if marks.setdefault(mark, is_set := _flag(key, value) == sets) != is_set:
                raise InputError("the node is marked both as observed and as unobserved; keep one mark")
        elif _sounds_causal(key) or (key in _KINDS and _sounds_causal(_word(value))):
            raise _refusal(key, value, "mark a node as latent or as selected")
    return marks


def _arrow(attributes: Attributes) -> str:
    """The arrow that an edge written as `->` really is."""
    ends = _ENDS.get(_word(attributes.get("dir", attributes.get("arrow", "forward"))))
    if ends is None:
        raise InputError(_NO_DIRECTION)
    tail, head = ends
    tail = _has_point(
        attributes.get("sourcearrow", attributes.get("arrowtail", "normal") if tail else "none")
    )
    head = _has_point(
        attributes.get("targetarrow", attributes.get("arrowhead", "normal") if head else "none")
    )
    if not (tail or head):
        raise InputError(_NO_DIRECTION)
    arrow = _ARROWS[tail, head]
    for key, value in attributes.items():
        word = _word(value) if key in _KINDS else ""
        if key in ("bidirected", "confounded", "confounding"):
            arrow = "<->" if _flag(key, value) else arrow
        elif word in _EDGE_KINDS:
            arrow = "<->" if _EDGE_KINDS[word] == "<->" else arrow
        elif key in NODE_MARKS:
            raise InputError(f"an edge cannot be {key}; mark the node on its own, as in 'U [latent]'")
        elif "lag" in key and _word(value) == "0":
            continue
        elif _sounds_causal(key) or _sounds_causal(word) or re.fullmatch("[-<>o@]{2,3}", word):
            raise _refusal(key, value, "write the edge as -> or <->")
    return arrow


def _has_point(shape: object) -> bool:
    if _word(shape) != "none" and not _POINT.fullmatch(_word(shape)):
        raise InputError(f"an end of the shape {listed([shape])} is no arrowhead, so {_NO_DIRECTION}")
    return _word(shape) != "none"

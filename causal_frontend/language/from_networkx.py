"""Reads a causal graph from a networkx graph, or through networkx from GML."""

import re
from collections.abc import Mapping
from typing import Any

from causal_frontend.language.attributes import Attributes, Sketch
from causal_frontend.language.graph import Graph
from credalnet import InputError
from credalnet.backend import listed, located, reraise_if_callers, tidy

GML_STARTS = re.compile(
    r"""(?:\s++|\#.*+|\w++[ \t]++(?:"[^"]*+"|[\d.]++))*+graph\s*+\["""
    r"""(?:\s++|\#.*+)*+\w++(?:\s++[^\s=,\]]|\s*+[\["])""",
    re.IGNORECASE,
)
_GML_PIECES = re.compile(
    r'("[^"]*+")|#.*|(?<![a-z_])(graph|directed|multigraph|node|edge|id|label|source|target)\b', re.IGNORECASE
)


def from_networkx(source: Any, names: Mapping[Any, str] | None = None) -> Graph:
    if not source.is_directed():
        raise InputError(
            "the networkx graph is undirected; give a DiGraph, with arrows from causes to effects"
        )
    names = names or {node: str(node) for node in source.nodes}
    if not callable(getattr(source.edges, "data", None)):
        raise InputError("this kind of graph keeps its edges in its own way; give a DiGraph, or text")
    latents = set(getattr(source, "latents", None) or ())  # where pgmpy keeps them
    sketch = Sketch()
    for node, attributes in source.nodes(data=True):
        if not names[node].strip() or names[node] in sketch:
            raise InputError(f"the graph's node {node!r} has no name of its own as text; rename it")
        with located(f"the node {listed([names[node]])}"):
            sketch.add_node(
                names[node], {**_flat(attributes), **({"latent": True} if node in latents else {})}
            )
    edges = source.edges(keys=True, data=True) if source.is_multigraph() else source.edges(data=True)
    for cause, effect, *key, attributes in edges:
        with located(f"the edge from {listed([names[cause]])} to {listed([names[effect]])}"):
            sketch.add_edges(
                [names[cause]],
                "->",
                [names[effect]],
                {**dict(zip(["key"], key, strict=False)), **_flat(attributes)},
            )
    return sketch.graph()


def _flat(attributes: Mapping[Any, object]) -> Attributes:
    """yEd and Cytoscape keep an edge's arrowheads and dashes under `graphics`."""
    inner = attributes.get("graphics")
    items = [*(inner.items() if isinstance(inner, dict) else ()), *attributes.items()]
    return {str(key).lower().replace("_arrow", "arrow"): value for key, value in items}


def from_gml(text: str, subject: str) -> Graph:
    import networkx

    def plain(piece: re.Match[str]) -> str:
        return " ".join(piece[1].split("\n")) if piece[1] else (piece[2] or "").lower()

    try:
        source = networkx.parse_gml(_GML_PIECES.sub(plain, text), label=None)
    except Exception as error:  # besides its own, it lets several built-in ones through for a damaged file
        reraise_if_callers(error)
        cause = tidy(str(error))[:120] if isinstance(error, networkx.NetworkXError) else "a misplaced value"
        raise InputError(f"{subject} is not valid GML ({cause}); correct it, or save it again") from None
    if not source.is_directed():
        raise InputError(
            f"{subject} is undirected; if its edges point from causes to effects, add 'directed 1'"
        )
    names = {
        node: str(attributes.get("label", attributes.get("name", node)))
        for node, attributes in source.nodes(data=True)
    }
    with located(subject):
        return from_networkx(source, names)

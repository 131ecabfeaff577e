"""Networks in XMLBIF, and in GeNIe's XDSL."""

import re
import warnings
from functools import partial

from credalnet.errors import DataWarning, InputError
from credalnet.files.noisy_max import noisy_max
from credalnet.files.precise import Declarations, ReadRows, certain_states, probabilities
from credalnet.files.text import shown
from credalnet.network import CredalNetwork
from credalnet.xml_tree import Element, parse_xml

_LAST_REVERSING_AGRUM = (3, 3, 1)
_AGRUM = re.compile(r"aGrUM (\d{1,4})\.(\d{1,4})\.(\d{1,4})", re.IGNORECASE)
_ONE_DASH_COMMENT = re.compile(r"<!-(?!-)[^<>\n]*->")  # as pyAgrum 2 writes them
_CHANCE_ONLY = "only chance nodes are read, so remove it or make it one"


def read_xml(path: str, text: str) -> CredalNetwork:
    root = parse_xml(path, _ONE_DASH_COMMENT.sub("", text))
    if root.tag not in ("bif", "smile"):
        raise InputError(
            f"{path}, line {root.line}: the XML starts with the element {shown(root.tag)}; a network starts "
            "with BIF (XMLBIF) or smile (GeNIe)"
        )
    declared = Declarations(path)
    (_xmlbif if root.tag == "bif" else _xdsl)(path, root, declared)
    return declared.network()


def _only(path: str, parent: Element, tag: str) -> Element:
    found = parent.all(tag)
    if len(found) != 1:
        raise InputError(
            f"{path}, line {parent.line}: <{parent.tag[:40]}> has {len(found)} <{tag}> elements; it needs one"
        )
    return found[0]


def _xmlbif(path: str, root: Element, declared: Declarations) -> None:
    for element in _only(path, root, "network").children:
        place = f"{path}, line {element.line}"
        if element.tag == "variable":
            name, kind = _only(path, element, "name").text, element.attributes.get("type", "nature").lower()
            if kind not in ("nature", "chance", "discrete"):
                raise InputError(f"{place}: variable {name!r} is of type {shown(kind)}; {_CHANCE_ONLY}")
            if element.all("value"):
                raise InputError(f"{place}: this is XMLBIF before version 0.3; save it as 0.3, or as BIF")
            declared.variable(place, name, [outcome.text for outcome in element.all("outcome")])
        elif element.tag == "definition":
            parents = [given.text for given in element.all("given")]
            name, table = _only(path, element, "for").text, _only(path, element, "table").text
            declared.table(place, name, parents, partial(probabilities, table))
        elif element.tag == "probability":  # whose tables are in another order
            raise InputError(f"{place}: this is XMLBIF before version 0.3; save it as 0.3, or as BIF")
        if any("credal-set" in each.text for each in element.all("property")):
            message = f"{place}: the credal-set property is ignored, so the tables are read as precise"
            warnings.warn(message, DataWarning, stacklevel=4)


def _xdsl(path: str, root: Element, declared: Declarations) -> None:
    nodes = _only(path, root, "nodes").children
    for element in [*root.all("dynamic"), *(node for node in nodes if "dynamic" in node.attributes)]:
        raise InputError(f"{path}, line {element.line}: the network is dynamic; save it unrolled")
    parents = [[name for each in node.all("parents") for name in each.text.split()] for node in nodes]
    reverse = any(len(own) > 1 for own in parents) and _lists_parents_in_reverse(path, root)
    for node, own in zip(nodes, parents, strict=True):
        place, name = f"{path}, line {node.line}", node.attributes.get("id", "")
        if node.tag not in ("cpt", "deterministic", "noisymax"):
            advice = _CHANCE_ONLY
            if node.tag.startswith("noisy"):
                advice = "in GeNIe, change its type to Chance - General, which keeps its probabilities"
            raise InputError(f"{place}: {name!r} is a node of type {shown(node.tag)}; {advice}")
        declared.variable(place, name, [state.attributes.get("id", "") for state in node.all("state")])
        declared.table(place, name, own[::-1] if reverse else own, _xdsl_rows(path, node))


def _xdsl_rows(path: str, node: Element) -> ReadRows:
    if node.tag == "noisymax":
        strengths = " ".join(each.text for each in node.all("strengths"))
        return partial(noisy_max, strengths, _only(path, node, "parameters").text)
    if node.tag == "deterministic":
        return partial(certain_states, _only(path, node, "resultingstates").text)
    return partial(probabilities, _only(path, node, "probabilities").text)


def _lists_parents_in_reverse(path: str, root: Element) -> bool:
    """aGrUM writes the first parent fastest. GeNIe, and aGrUM's own reader, take the last for it."""
    writers = (
        genie.attributes.get("app", "") for each in root.all("extensions") for genie in each.all("genie")
    )
    version = _AGRUM.match(next(writers, ""))
    if version is None:
        return False
    known = tuple(map(int, version.groups())) <= _LAST_REVERSING_AGRUM
    remark = (
        "which puts the first parent fastest, unlike GeNIe; the tables were read as it wrote them"
        if known
        else "whose earlier versions put the first parent fastest; the tables were read in GeNIe's order"
    )
    message = f"{path}: the file is from {version[0]}, {remark}. To be sure, save it as BIF"
    warnings.warn(message, DataWarning, stacklevel=5)
    return known

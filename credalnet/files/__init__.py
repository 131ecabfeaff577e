"""Network files: UAI in three dialects, BIF, Hugin, XMLBIF, GeNIe, and a JSON format that loses nothing."""

import os
import re
import warnings

import numpy as np

from credalnet.errors import DataWarning, InputError
from credalnet.files import writers
from credalnet.files.bif import read_bif, read_bif_pair
from credalnet.files.hugin import read_hugin
from credalnet.files.json_format import json_pieces, read_json
from credalnet.files.text import FilePath, path_text, read_text, require_unicode, shown, write_text
from credalnet.files.uai import BLOCK_ORDERS, KEYWORDS, read_uai
from credalnet.files.xml_formats import read_xml
from credalnet.names import unknown
from credalnet.network import CredalNetwork

FORMATS = ("json", "uai", "bif", *map(str.lower, KEYWORDS))

_FIRST_WORD = re.compile(r"(?:\s++|#.*+)*+([^\s#]{0,50})")
_BIF_START = re.compile(r"//|/\*|(?:network|variable|probability)\b", re.IGNORECASE)
_HUGIN_START = re.compile(r"%|(?:net|node|class|discrete|continuous|decision|potential)\b", re.IGNORECASE)
_SURELY_NETWORK = re.compile(
    r"""(?:\s++|(?:[#%]|//).*+|/\*(?s:.*?)\*/)*+(?:(?:BAYES|MARKOV|[VH]-CREDAL)\s++(?:\#.*+\s*+)*+\d"""
    r"""|<|\{\s*+"\w++"\s*+:|(?:network|variable|net|node|class)\b(?:"[^"]*+"|[^{};<>"])*+\{)""",
    re.IGNORECASE,
)
_READERS = {"BIF": read_bif, "JSON": read_json, "Hugin": read_hugin, "XML": read_xml}
_FORMATS_READ = "BIF, JSON, Hugin NET, XMLBIF, GeNIe XDSL"


def is_network(text: str) -> bool:
    """Whether a text is meant as a network file, for callers that take other kinds of file too."""
    return bool(_SURELY_NETWORK.match(text))


def read(path: FilePath, *, upper: FilePath | None = None, block_order: str = "crema") -> CredalNetwork:
    """The network in a UAI, BIF, JSON, Hugin, XMLBIF or GeNIe file. The content tells which.

    With `upper`, `path` and `upper` are BIF files of lower and upper limits. `block_order` is the order
    of the parent configurations in V-CREDAL and H-CREDAL: "crema", or "usual" for the last parent fastest.
    """
    _require_block_order(block_order)
    name, text = path_text(path), read_text(path, strict=False)
    kind = _kind(name, text)
    with np.errstate(over="ignore", invalid="ignore"):  # absurd numbers are refused, with their place
        if upper is not None:
            upper_name, upper_text = path_text(upper), read_text(upper)
            for each, found in ((name, kind), (upper_name, _kind(upper_name, upper_text))):
                if found != "BIF":
                    raise InputError(f"{each} is {found}, but lower and upper limits come as two BIF files")
            return read_bif_pair(name, text, upper_name, upper_text)
        if kind == "UAI":
            return read_uai(name, text, block_order)
        return _READERS[kind](name, text)


def write(
    network: CredalNetwork, path: FilePath, *, format: str | None = None, block_order: str = "crema"
) -> None:
    """Saves a network, and never leaves half a file.

    `format` is "json", "bif", "bayes", "v-credal", "h-credal", or "uai" for the dialect that fits; by
    default it is the extension. Only JSON holds every network. The others warn of names that they lose,
    and refuse sets that they cannot express.
    """
    if not isinstance(network, CredalNetwork):
        raise InputError(f"write takes a CredalNetwork and then a path, not a {type(network).__name__} first")
    _require_block_order(block_order)
    name = path_text(path)
    chosen = str(os.path.splitext(name)[1][1:] if format is None else format).lower()
    if chosen not in FORMATS:
        if format is not None:
            raise unknown("format", format, FORMATS)
        raise InputError(
            f"{name!r} names no format; end it in .json, .uai or .bif, or give format (--format)"
        )
    lost = None
    if chosen == "json":
        pieces = json_pieces(network)
    elif chosen == "bif":
        pieces = writers.bif_pieces(network)
        if not writers.bif_keeps_names(network):
            lost = "BIF has only text, so names that are not text become text"
    else:
        keyword = writers.fitting_dialect(network) if chosen == "uai" else chosen.upper()
        pieces = writers.uai_pieces(network, keyword, block_order)
        if not writers.uai_keeps_names(network):
            lost = "UAI has no names, so variables and states are numbered from 0 in the network's order"
    write_text(name, pieces)
    if lost:
        warnings.warn(f"{name}: {lost}; JSON keeps them", DataWarning, stacklevel=2)


def _require_block_order(block_order: str) -> None:
    if block_order not in BLOCK_ORDERS:
        raise unknown("block order", block_order, BLOCK_ORDERS)


def _kind(name: str, text: str) -> str:
    first = _FIRST_WORD.match(text)
    assert first is not None
    if _HUGIN_START.match(first[1]):
        return "Hugin"  # old files have Latin-1 in their comments and descriptions, which does no harm
    require_unicode(name, text)
    if first[1].upper() in (*KEYWORDS, "MARKOV"):
        return "UAI"
    if first[1].startswith("<"):
        return "XML"
    if first[1].startswith(("{", "[")) or (first[1].startswith("/") and name.lower().endswith(".json")):
        return "JSON"
    if _BIF_START.match(first[1]):
        return "BIF"
    if not first[1]:
        raise InputError(f"{name} is empty; give a network in {_FORMATS_READ} or UAI")
    line = text.count("\n", 0, first.start(1)) + 1
    advice = f"a network is {_FORMATS_READ}, or UAI that starts with {', '.join(KEYWORDS)}"
    if first[1].isalpha() and first[1].isupper():
        advice += " (a UAI file of equations is for this package's other command)"
    raise InputError(f"{name}, line {line}: the file starts with {shown(first[1])}; {advice}")

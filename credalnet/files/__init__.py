"""Network files: UAI in four dialects, BIF, Hugin, XMLBIF, GeNIe, and a JSON format that loses nothing."""

import os
import re
import warnings
from functools import partial

import numpy as np

from credalnet.errors import DataWarning, InputError
from credalnet.files import writers
from credalnet.files.bif import read_bif, read_bif_pair
from credalnet.files.hugin import read_hugin
from credalnet.files.json_format import json_pieces, read_json
from credalnet.files.text import FilePath, path_text, read_text, require_unicode, shown, write_text
from credalnet.files.uai import BLOCK_ORDERS, KEYWORDS, read_uai
from credalnet.files.xml_formats import read_xml
from credalnet.member import Member
from credalnet.names import unknown
from credalnet.network import CredalNetwork

FORMATS = ("json", "uai", "bif", *map(str.lower, KEYWORDS))

_FIRST_WORD = re.compile(r"(?:\s++|#.*+)*+([^\s#]{0,50})")
_BIF_START = re.compile(r"//|/\*|(?:network|variable|probability)\b", re.IGNORECASE)
_HUGIN_START = re.compile(r"%|(?:net|node|class|discrete|continuous|decision|potential)\b", re.IGNORECASE)
_SURELY_NETWORK = re.compile(
    r"""(?:\s++|(?:[#%]|//).*+|/\*(?s:.*?)\*/)*+(?:(?:BAYES|INTERVAL|MARKOV|[VH]-CREDAL)\s++(?:\#.*+\s*+)*+\d"""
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
    network: CredalNetwork | Member,
    path: FilePath,
    *,
    upper: FilePath | None = None,
    format: str | None = None,
    block_order: str = "crema",
) -> None:
    """Saves a network, or a result's `argmin` or `argmax`, and never leaves half a file.

    `format` is "json", "bif", "bayes", "interval", "v-credal", "h-credal", or "uai" for the dialect that
    fits; by default it is the extension. Only JSON holds every network. The others warn of names that they
    lose, and refuse sets that they cannot express. With `upper`, `path` and `upper` are BIF files of lower
    and upper limits. Those and "interval" hold the intervals around the sets, and warn if these are wider.
    """
    if isinstance(network, Member):
        network = CredalNetwork(_nodes=network.nodes())
    if not isinstance(network, CredalNetwork):
        raise InputError(f"write takes a CredalNetwork and then a path, not a {type(network).__name__} first")
    _require_block_order(block_order)
    name, lost = path_text(path), []
    chosen = output_format(name, format)
    if upper is not None:
        _write_limits(network, name, path_text(upper), format)
    elif chosen == "json":
        write_text(name, json_pieces(network))
    elif chosen == "bif":
        write_text(name, writers.bif_pieces(network, partial(writers.precise_table, network)))
    else:
        keyword = writers.fitting_dialect(network) if chosen == "uai" else chosen.upper()
        write_text(name, writers.uai_pieces(network, keyword, block_order))
    if chosen == "bif" and not writers.bif_keeps_names(network):
        lost.append("BIF has only text, so names that are not text become text")
    if chosen not in ("bif", "json") and not writers.uai_keeps_names(network):
        lost.append("UAI has no names, so variables and states are numbered from 0 in the network's order")
    has_intervals = upper is not None or chosen == "interval"
    if has_intervals and (wider := writers.widened_by_intervals(network)) is not None:
        lost.append(f"the intervals that were written may allow more than the sets of {wider!r} do")
    for loss in lost:
        warnings.warn(f"{name}: {loss}; JSON keeps them", DataWarning, stacklevel=2)


def output_format(name: str, format: str | None) -> str:
    chosen = str(os.path.splitext(name)[1][1:] if format is None else format).lower()
    if chosen not in FORMATS:
        if format is not None:
            raise unknown("format", format, FORMATS)
        raise InputError(
            f"{name!r} names no format; end it in .json, .uai or .bif, or give format (--format)"
        )
    return chosen


def _write_limits(network: CredalNetwork, lower: str, upper: str, format: str | None) -> None:
    if {output_format(name, format) for name in (lower, upper)} != {"bif"}:
        raise InputError("lower and upper limits are written as two BIF files; end both names in .bif")
    if len({os.path.realpath(os.path.expanduser(name)) for name in (lower, upper)}) == 1:
        raise InputError(f"{upper!r} cannot hold both limits; name two files")
    limits = {name: network.intervals(name) for name in network.variables}
    write_text(upper, writers.bif_pieces(network, lambda name: limits[name][1]))
    write_text(lower, writers.bif_pieces(network, lambda name: limits[name][0]))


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

"""Variables, states and evidence as they are typed on a command line."""

from collections.abc import Sequence
from typing import Any

from credalnet.commands.lists import items_in
from credalnet.errors import InputError
from credalnet.names import Name, State, unknown
from credalnet.network import CredalNetwork


def variable_in(network: CredalNetwork, text: str) -> Name:
    return _spelled("variable", text, network.variables)


def variables_in(network: CredalNetwork, texts: Sequence[str] | None) -> list[Name] | None:
    return None if texts is None else [variable_in(network, text) for text in texts]


def findings_in(network: CredalNetwork, texts: Sequence[str], option: str) -> dict[Name, Any]:
    findings: dict[Name, Any] = {}
    for text in texts:
        variable, rest = split_term(network, text)
        if rest is None:
            example = f"{variable}={network.states(variable)[0]}"
            raise InputError(f"{option} needs a state for {variable!r}, as in {example}")
        finding = _finding(variable, network.states(variable), rest)
        if findings.setdefault(variable, finding) != finding:
            raise InputError(
                f"{option} has two states for {variable!r}; give one, or for either join them with a comma"
            )
    return findings


def split_term(network: CredalNetwork, text: str) -> tuple[Name, str | None]:
    """The variable that NAME[=STATE] names, and the text of any state. Both may hold "=" themselves."""
    spellings = set(map(str, network.variables))
    cuts = [len(text), *(at for at, char in enumerate(text) if char == "=")]
    named = (cut for cut in cuts if not spellings.isdisjoint((text[:cut], text[:cut].strip())))
    cut = next(named, min(cuts))
    return variable_in(network, text[:cut]), None if cut == len(text) else text[cut + 1 :]


def _finding(variable: Name, states: Sequence[State], text: str) -> Any:
    """STATE, or A,B for one of several, or A:0.8,B:0.1 for a likelihood. A state's own name goes first."""
    what, spellings = f"state of {variable!r}", set(map(str, states))
    if {text, text.strip()} & spellings or not {",", ":"} & set(text):
        return _spelled(what, text, states)
    items = items_in(text)
    if all(item in spellings or ":" not in item for item in items):
        return [_spelled(what, item, states) for item in items]
    likelihood = {}
    for state, _, weight in (item.rpartition(":") for item in items):
        try:
            number = float(weight)
        except ValueError:
            example = ",".join(f"{each}:0.5" for each in states[:3])
            raise InputError(
                f"a likelihood has a number for each state, as in {variable}={example}"
            ) from None
        likelihood[_spelled(what, state, states)] = number
    if len(likelihood) < len(items):
        raise InputError(f"a state of {variable!r} is listed twice; list each once")
    return likelihood


def _spelled(what: str, text: str, names: Sequence[Name]) -> Name:
    for spelling in (text, text.strip()):
        found = [name for name in names if str(name) == spelling]
        if len(found) > 1:
            raise InputError(f"the {what} {text!r} could be any of {found}; rename one, or ask from Python")
        if found:
            return found[0]
    raise unknown(what, text, names)

"""Assumptions with a number left open, written `t`."""

from collections.abc import Iterator, Sequence

from causal_frontend.language.scanner import NUMBER, Scanner, token_pattern
from credalnet import InputError

_TOKENS = token_pattern("(?!)")
_EXAMPLE = "P(Y(X=1)=0, Y(X=0)=1) <= t"


class Template:
    def __init__(self, assumptions: Sequence[object]) -> None:
        self._pieces = [_split(each) for each in assumptions]
        self.texts = tuple(map(str, assumptions))
        if all(len(pieces) == 1 for pieces in self._pieces):
            raise InputError(f"the assumption has no number to vary; write t for it, as in {_EXAMPLE!r}")

    def at(self, t: float) -> list[str]:
        number = repr(float(t)).removesuffix(".0")
        return [(f"({number})" if t < 0 else number).join(pieces) for pieces in self._pieces]


def _split(text: object) -> list[str]:
    if not isinstance(text, str):
        raise InputError(f"the assumption to vary is text, such as {_EXAMPLE!r}; not {text!r}")
    places = list(_places(text))
    return [text[start + 1 : stop] for start, stop in zip([-1, *places], [*places, len(text)], strict=True)]


def _places(text: str) -> Iterator[int]:
    """Inside the brackets of `P`, `E` or a named query, `t` is a variable or a state, and is left alone."""
    scanner, calls, named = Scanner(text, _TOKENS, "the assumption"), list[bool](), False
    while (token := scanner.take()).kind != "end":
        if token.kind == "symbol" and token.text in "([":
            calls.append(named)
        elif token.kind == "symbol" and token.text in ")]":
            calls = calls[:-1]
        elif token.kind == "word" and token.text == "t" and not any(calls):
            yield token.start
        named = token.kind != "symbol" and not NUMBER.fullmatch(token.text)

"""The tokens that graphs and queries are written in, and errors that point at one of them."""

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

from credalnet import InputError
from credalnet.backend import MAX_QUERY_DEPTH, require_at_most

# Any script can be written bare, marks included; these few non-ASCII characters are syntax.
BLANK = r"\s\u200b\ufeff"
_LETTER = rf"(?:[A-Za-z0-9_.]|[^\x00-\x9f{BLANK}→←↔≤≥≠−–—×“”‘’])"
WORD = re.compile(rf"{_LETTER}++")
NUMBER = re.compile(rf"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?(?!{_LETTER})")
_QUOTED = r""" "(?:[^"\\\n]|\\.)*+" | '(?:[^'\\\n]|\\.)*+' | “[^”\n]{0,1000}+” | ‘[^’\n]{0,1000}+’ """
_PLAIN = {
    "→": "->",
    "←": "<-",
    "↔": "<->",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "==": "=",
    "−": "-",
    "–": "-",
    "×": "*",
}


class Token(NamedTuple):
    kind: str  # "word", "quoted", "symbol" or "end"
    text: str
    start: int


def token_pattern(symbols: str, word: str = WORD.pattern, comment: str = "(?!)") -> re.Pattern[str]:
    """The tokens of a language whose symbols of several characters match `symbols`."""
    return re.compile(
        rf"(?P<blank>[{BLANK}]+|{comment})|(?P<word>{word})|(?P<quoted>(?x:{_QUOTED}))|(?P<symbol>{symbols}|.)"
    )


def quoted(text: str) -> str:
    """The text between quotes, so that it is read back as one token."""
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text).replace("\n", "\\n") + '"'


def _unquoted(token: str) -> str:
    return re.sub(r"""\\(["'\\n])""", lambda escape: escape[1].replace("n", "\n"), token[1:-1])


class Scanner:
    """A cursor over the tokens of a text. `subject` is what errors call the text."""

    def __init__(self, text: str, pattern: re.Pattern[str], subject: str) -> None:
        self.text = text
        self._subject = subject
        self._matches = pattern.finditer(text)
        self._depth = 0
        self.next = self._scan()
        self.last = self.next

    def _scan(self) -> Token:
        for match in self._matches:
            if match.lastgroup == "word":
                return Token("word", match[0], match.start())
            if match.lastgroup == "quoted":
                return Token("quoted", _unquoted(match[0]), match.start())
            if match.lastgroup == "symbol":
                token = Token("symbol", _PLAIN.get(match[0], match[0]), match.start())
                if token.text in "\"'“”‘’":
                    raise self.error("this quotation mark has no partner on its line", token)
                return token
        return Token("end", "", len(self.text.rstrip()))

    def take(self) -> Token:
        self.last, self.next = self.next, self._scan()
        return self.last

    def at(self, *symbols: str) -> bool:
        return self.next.kind == "symbol" and self.next.text in symbols

    def accept(self, *symbols: str) -> str | None:
        """Takes the next token if it is one of the symbols, and says which."""
        return self.take().text if self.at(*symbols) else None

    def expect(self, symbol: str, instead: str = "") -> None:
        if not self.accept(symbol):
            raise self.error(f"expected {instead or repr(symbol)}")

    def name(self, what: str) -> Token:
        """Takes a bare word or quoted text."""
        if self.next.kind not in ("word", "quoted"):
            raise self.error(f"expected {what}")
        return self.take()

    def descend(self) -> None:
        """Enters a bracket. The limit keeps a parser's recursion short."""
        self._depth += 1
        require_at_most(self._depth, MAX_QUERY_DEPTH, f"the nesting of {self._subject}", "flatten it")

    def ascend(self, closing: str, instead: str = "") -> None:
        self.expect(closing, instead)
        self._depth -= 1

    @contextlib.contextmanager
    def blaming(self, token: Token) -> Iterator[None]:
        """Gives any complaint about the input the place of this token."""
        try:
            yield
        except InputError as error:
            raise self.error(error, token, type(error)) from None

    def error(
        self, problem: object, token: Token | None = None, kind: type[InputError] = InputError
    ) -> InputError:
        """The error for a problem at a token, by default the next one."""
        start = (token or self.next).start
        column = start - self.text.rfind("\n", 0, start)
        line = self.text.count("\n", 0, start) + 1
        place = f"line {line}, column {column}" if "\n" in self.text.rstrip() else f"column {column}"
        rest = self.text[start : start + 25].partition("\n")[0]
        there = repr(rest if len(rest) < 25 else rest[:24] + "…") if rest.strip() else "the end"
        return kind(f"{self._subject}, {place}, at {there}: {problem}")

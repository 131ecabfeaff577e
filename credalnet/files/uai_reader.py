"""The tokens and the header that all dialects of UAI share."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from credalnet import limits
from credalnet.arrays import Floats
from credalnet.errors import InputError
from credalnet.files.structure import located, parents_first, table_cells
from credalnet.files.text import FilePath, finite_numbers, path_text, read_text, shown, token_chunks
from credalnet.limits import require_at_most

_COMMENT = re.compile(r"#.*")
_TOKEN = re.compile(r"\S+")


class UaiReader:
    """A UAI file with its header read and checked, and its tables handed out one block at a time.

    `keyword` is one of `keywords`. `sizes[v]` and `parents[v]` describe variable `v`, and `order` has
    every variable after its parents. Give `text` if the file has been read already.
    """

    def __init__(self, path: FilePath, keywords: Sequence[str], *, text: str | None = None) -> None:
        self._name = path_text(path)
        self._text = _COMMENT.sub("", read_text(path) if text is None else text)
        self.position = -1
        """Where the last count was, for `error` to point at later."""
        first = _TOKEN.search(self._text)
        self.keyword = first[0].upper() if first else ""
        if self.keyword == "MARKOV":
            raise self.error("a MARKOV file is an undirected model; give a directed network, such as BAYES")
        if first is None or self.keyword not in keywords:
            found = f"starts with {shown(first[0])}" if first else "is empty"
            raise self.error(f"the file {found}; it must start with {' or '.join(keywords)}")
        self._values = self._numbers(first.end())
        self._next = 0
        self.sizes = self._sizes()
        scopes = self._scopes()
        self.parents = tuple(scopes[variable] for variable in range(len(self.sizes)))
        self.scope_order = tuple(scopes)
        self.scopes_in_order = list(scopes) == sorted(scopes)
        with located(self._name):
            self.order = tuple(parents_first(dict(enumerate(self.parents))))

    def block(self, what: str, count: int | None = None, *, width: int = 1) -> Floats:
        """The next count's entries, of `width` numbers each.

        `what` names them in errors, and `count` is how many there must be.
        """
        found = self._whole(f"the count of {what}")
        if count is not None and found != count:
            raise self.error(f"the count of {what} is {found}; it must be {count}")
        start, self._next = self._next, self._next + found * width
        if self._next > len(self._values):
            left = (len(self._values) - start) // width
            unit = "numbers" if width == 1 else "pairs"
            raise self.error(f"the file ends after {left} of the {found} {unit} of {what}; is it cut short?")
        return self._values[start : self._next]

    @property
    def at_end(self) -> bool:
        return self._next == len(self._values)

    def finish(self) -> None:
        """Refuses a file that goes on after its last table."""
        if not self.at_end:
            left = len(self._values) - self._next
            raise self.error(
                f"the last table is followed by {left} more numbers; check the counts", self._next
            )

    def error(self, message: str, position: int | None = None) -> InputError:
        """An error to raise, with the line of the number at `position`, by default the last count."""
        return InputError(f"{self._place(position)}: {message}")

    def _place(self, position: int | None = None) -> str:
        skipped = 1 + (self.position if position is None else position)
        token = next(itertools.islice(_TOKEN.finditer(self._text), skipped, None), None)
        line = 1 + self._text.count("\n", 0, token.start() if token else 0)
        return f"{self._name}, line {line}"

    def _numbers(self, start: int) -> Floats:
        parts = [np.empty(0)]
        for tokens in token_chunks(self._text, start):
            values = finite_numbers(tokens)
            if values is None:
                bad = next(at for at, token in enumerate(tokens) if finite_numbers([token]) is None)
                advice = "write numbers as in 0.25 or 3.7E-4, with only spaces between them"
                raise self.error(
                    f"{shown(tokens[bad])} is not a number; {advice}", sum(map(len, parts)) + bad
                )
            parts.append(values)
        return np.concatenate(parts)

    def _whole(self, what: str) -> int:
        if self.at_end:
            raise self.error(f"the file ends before {what}; is it cut short?", self._next - 1)
        self.position, self._next = self._next, self._next + 1
        value = self._values.item(self.position)
        if not (0 <= value < 1e15 and value.is_integer()):
            raise self.error(f"{what} must be a whole number, not {value:g}; check the counts up to here")
        return int(value)

    def _sizes(self) -> tuple[int, ...]:
        sizes = []
        for variable in range(self._whole("the number of variables")):
            what = f"the number of states of variable {variable}"
            sizes.append(self._whole(what))
            if not sizes[-1]:
                raise self.error(f"variable {variable} has no states; it needs at least one")
            require_at_most(sizes[-1], limits.MAX_HIDDEN_STATES, f"{self._name}: {what}", "merge some")
        return tuple(sizes)

    def _scopes(self) -> dict[int, tuple[int, ...]]:
        count, scopes = len(self.sizes), {}
        if (found := self._whole("the number of scopes")) != count:
            raise self.error(f"there are {found} scopes for {count} variables; each variable needs one")
        for number in range(1, count + 1):
            length = self._whole(f"the length of scope {number}")
            scope = [self._whole(f"a variable of scope {number}") for _ in range(length)]
            if not scope or max(scope) >= count or len(set(scope)) < length:
                raise self.error(
                    f"scope {number} must list distinct variables from 0 to {count - 1}, the child last"
                )
            if scope[-1] in scopes:
                raise self.error(f"a second scope ends in variable {scope[-1]}; the child comes last in each")
            try:
                table_cells(scope[-1], [self.sizes[variable] for variable in scope])
            except InputError as error:
                raise type(error)(f"{self._place()}: {error}") from None
            scopes[scope[-1]] = tuple(scope[:-1])
        return scopes

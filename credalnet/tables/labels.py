"""Columns of Stata, SPSS and SAS files, in which a value has a code and may have a label."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from credalnet.errors import InputError
from credalnet.names import Name
from credalnet.tables.request import Request
from credalnet.tables.values import DOUBTFUL, TRUTH, Value, fold, is_missing, listed, meaning

_NUMBERED = re.compile(r"\s*[\[(]?(-?\d{1,9})\s*[.:=)\]-]?\s*(\D.*)")
_TELLING = {*TRUTH, *DOUBTFUL}


@dataclass(frozen=True)
class Labels:
    """What a file says about one column's codes: their labels, and which of them mark missing values."""

    texts: Mapping[Value, str] = field(default_factory=dict)
    missing: frozenset[Value] = frozenset()
    missing_ranges: Sequence[tuple[float, float]] = ()

    def spellings(self, code: Value) -> tuple[Value, ...]:
        """The ways to name a value: its labels, and last its code."""
        return (self.texts[code], self._text(code), code) if code in self.texts else (code,)

    def _text(self, code: Value) -> str:
        """The label. One such as "2. Yes" loses the code that surveys repeat in it, if the word matters."""
        numbered = _NUMBERED.fullmatch(self.texts[code])
        if (
            numbered
            and int(numbered[1]) == code
            and (fold(numbered[2]) in _TELLING or is_missing(numbered[2]))
        ):
            return numbered[2]
        return self.texts[code]

    def declares_missing(self, code: Value) -> bool:
        if code in self.missing:
            return True
        return not isinstance(code, str) and any(low <= code <= high for low, high in self.missing_ranges)

    def as_states(self, name: Name, used: Collection[Value], request: Request) -> dict[Value, str] | None:
        """The label of each code that is a state, in order. None if the codes themselves are the states."""
        if not self.texts or any(code not in self.texts for code in used):
            self.check_among_numbers(name, used, request)
            return None
        meanings = {meaning(self._text(code)) for code in used}
        if meanings <= {0, 1}:  # 1 = yes, 2 = no does not put yes below no
            codes = sorted(used, key=lambda code: meaning(self._text(code)))
            if moved := [
                code
                for code in codes
                if code in (0, 1) and TRUTH.get(fold(self._text(code))) == int(not code)
            ]:
                label = self.texts[moved[0]]
                request.notes.append(
                    f"column {name!r} is read by its labels: {label!r}, which has the code {moved[0]}, "
                    f"is the state {meaning(label)}"
                )
        elif any(isinstance(code, str) for code in used):
            codes = sorted(used, key=str)
        else:
            words = all(isinstance(meant, str) for meant in meanings)
            codes = sorted({*used, *(self._steps_between(used, request) if words else ())})
        return {code: self._text(code) for code in codes}

    def _steps_between(self, used: Collection[Value], request: Request) -> list[Value]:
        """Unused codes inside a scale, such as 2 of 1 = low, 2 = mid, 3 = high. Other unused labels go."""
        steps = {code for code in used if isinstance(code, int) and fold(self._text(code)) not in DOUBTFUL}
        if len(steps) < 2 or max(steps) - min(steps) >= len(self.texts):
            return []
        scale = range(min(steps), max(steps) + 1)
        if any(code not in self.texts for code in scale):
            return []
        return [
            code
            for code in scale
            if isinstance(text := meaning(self._text(code)), str)
            and not (text in DOUBTFUL or is_missing(text) or self.declares_missing(code))
            and not request.missing & {code, text}
        ]

    def check_among_numbers(self, name: Name, used: Collection[Value], request: Request) -> None:
        """A few labelled codes among plain ones are the ends of a scale, or else marks for missing values."""
        labelled = {code: self._text(code) for code in used if code in self.texts}
        for code, text in labelled.items():
            if fold(text) in DOUBTFUL and not (code == 0 and fold(text) in ("none", "nil")):
                raise InputError(
                    f"column {name!r} holds {code!r}, labelled {text!r}, which may or may not be a state; "
                    "name it in missing (--missing), or list the column's states in states (--states)"
                )
        if labelled:
            request.warnings.append(
                f"only some codes of column {name!r} have labels ({listed(labelled.items(), 3)}), so the "
                "codes were taken as its values; name any that mark missing values in missing (--missing)"
            )

"""What all plots share: matplotlib on demand, and labels that show names as they are."""

from __future__ import annotations

import textwrap
import warnings
from functools import cache
from typing import TYPE_CHECKING, Any

from credalnet.display import printable
from credalnet.errors import DataWarning, InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def require_matplotlib() -> None:
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        raise InputError("plots need matplotlib; install it with pip install 'credalnet[plot]'") from None


def plot_axes(ax: Axes | None, inches: tuple[float, float]) -> Axes:
    """The given axes, or those of a new figure."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=inches, layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return ax


def plot_labels(names: list[Any], width: int, lines: int = 3) -> tuple[list[str], dict[str, Any]]:
    """The names, wrapped, and the properties under which matplotlib draws them letter for letter."""
    require_matplotlib()
    from matplotlib import rcParams

    texts = [printable(str(name)) for name in names]
    families, missing = list(rcParams["font.family"]), {c for text in texts for c in text if not c.isascii()}
    if missing:
        missing = _add_fonts(families, missing)
    if missing:
        warnings.warn(
            f"no installed font has {''.join(sorted(missing)[:8])!r}, so the plot shows code points; "
            "install one, such as Noto Sans, and delete matplotlib's font cache",
            DataWarning,
            stacklevel=3,
        )
    escapes = {ord(char): ascii(char)[1:-1] for char in missing}
    labels = [wrapped(text.translate(escapes), width, lines) for text in texts]
    return labels, {"parse_math": False, "usetex": False, "fontfamily": families}


def wrapped(text: str, width: int, most: int) -> str:
    lines = textwrap.wrap(text, width)
    if len(lines) > most:  # names that start alike often differ at the end
        lines[most - 1 :] = ["…" + text[1 - width :]]
    return "\n".join(lines)


def _add_fonts(families: list[str], characters: set[str]) -> set[str]:
    """Appends the installed fonts that supply further characters, and returns those that none has."""
    from matplotlib.font_manager import FontProperties, findfont, fontManager

    installed = {font.name for font in fontManager.ttflist if font.style == "normal" and font.weight == 400}
    # matplotlib's own TeX, symbol and placeholder fonts draw something other than the character.
    spare = sorted(
        name for name in installed if not name.startswith(("cm", "STIXNon", "STIXSize", "Last Resort"))
    )
    for family in [*families, *spare]:
        found = characters & _characters(findfont(FontProperties(family=[family])))
        if found and family not in families:
            families.append(family)
        if not (characters := characters - found):
            break
    return characters


@cache
def _characters(path: str) -> frozenset[str]:
    from matplotlib.font_manager import get_font

    return frozenset(map(chr, get_font(path).get_charmap()))

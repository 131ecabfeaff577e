"""HTML in which every string is text unless it was built here."""

import html
from collections.abc import Iterable, Mapping, Sequence

from credalnet.backend import printable

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 56em;
  margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; print-color-adjust: exact }
h1 { font-size: 1.6em; line-height: 1.2 }
h2 { font-size: 1.2em; margin: 1.7em 0 .5em; border-bottom: 2px solid #0b5394 }
h3 { font-size: 1em; margin: 1.2em 0 .3em }
code, pre { font: .88em/1.4 ui-monospace, monospace; white-space: pre-wrap }
pre { background: #f4f4f4; padding: .7em }
table { border-collapse: collapse; margin: .5em 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25em 1.2em .25em 0; border-bottom: 1px solid #ddd;
  overflow-wrap: break-word }
td:has(svg) { padding-block: 0; width: 300px }
td svg { display: block; overflow: visible }
svg { max-width: 100%; height: auto; font-family: sans-serif }
small { color: #555 }
mark { background: #fdecc8; color: inherit; font-weight: bold }
.wide { width: 100% }
.answers td:nth-child(3) { min-width: 14em; padding-right: 0 }
.terms th:last-child { width: 10em }
.table { display: inline-block; vertical-align: top; margin-right: 3em; max-width: 100% }
.lead { border-left: 4px solid #0b5394; background: #f1f6fb; padding: .1em 1em; font-size: 1.07em }
.dense { font-size: .88em; line-height: 1.25 }
.dense td, .dense th { padding-block: .12em }
.dense td + td, .dense th + th { text-align: right }
.level { margin-left: 1.2em }
.references { font-size: .88em; padding-left: 1.5em; text-indent: -1.5em; list-style: none }
figure { margin: .8em 0 }
.figure { white-space: nowrap }
.key { margin-right: 1.2em; white-space: nowrap }
h2, h3, .caption, .dense tr:has(td:nth-child(2):empty) { break-after: avoid }
tr, svg, pre, li, figure, .caption, .whole, .dense:not(.wide), .table, .lead { break-inside: avoid }
@page { margin: 18mm }
@media print { body { font-size: 10pt; max-width: none; margin: 0; padding: 0 } }
"""


class Markup(str):
    """Safe to write as it is."""


def tag(name: str, *children: object, **attributes: object) -> Markup:
    """A child is markup, text, or any nesting of these. `class_` and `stroke_width` get their usual names."""
    values = {key: f"{value:.1f}" if isinstance(value, float) else value for key, value in attributes.items()}
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_text(value)}"' for key, value in values.items()
    )
    return Markup(f"<{name}{written}>{_joined(children)}</{name}>")


def _joined(child: object) -> str:
    if isinstance(child, Markup):
        return child
    if isinstance(child, Iterable) and not isinstance(child, str):
        return "".join(map(_joined, child))
    return _text(child)


def _text(value: object) -> str:
    return html.escape(printable(str(value)))


BREAK = Markup("<br>")


def table(rows: Sequence[Mapping[str, object]], **attributes: object) -> Markup:
    """The rows' keys are the headings. A column with nothing in it is left out."""
    names = [name for name in rows[0] if any(row[name] != "" for row in rows)]
    body = (tag("tr", (tag("td", row[name]) for name in names)) for row in rows)
    return tag(
        "table",
        tag("thead", tag("tr", (tag("th", name) for name in names))),
        tag("tbody", body),
        **attributes,
    )


def bullets(items: Iterable[object], kind: str = "ul") -> Markup:
    return tag(kind, (tag("li", item) for item in items))


def remark(*children: object) -> Markup:
    return tag("p", tag("small", children))


def listing(lines: Iterable[str]) -> Markup:
    return tag("pre", ([line, Markup("\n")] for line in lines))


def document(title: str, parts: Iterable[Markup]) -> str:
    head = [
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',  # or a browser would ask the server for one
        tag("title", title),
        f"<style>{_STYLE}</style>",
    ]
    body = [tag("h1", title), *parts]
    return "\n".join(
        ["<!DOCTYPE html>", '<html lang="en"><head>', *head, "</head><body>", *body, "</body></html>", ""]
    )

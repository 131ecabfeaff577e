"""The commands that ask something of a network."""

from argparse import Namespace
from collections.abc import Iterable
from functools import partial
from typing import Any

from credalnet.cli.networks import inputs_of, joined, network_of, reading_of
from credalnet.cli.terms import findings_in, split_term, variable_in, variables_in
from credalnet.commands.report import Report
from credalnet.display import table_lines
from credalnet.errors import InputError
from credalnet.files import output_format, write
from credalnet.limits import whole_number
from credalnet.plot import draw_tornado
from credalnet.questions.classification import MEASURES
from credalnet.result import SIGNIFICANT, figure, interval

_MEASURE_NAMES = ("Determinacy", "Single accuracy", "Set accuracy", "Set size", "u65")


def query(options: Namespace) -> int:
    network, report = network_of(options), _report(options, [options.argmin, options.argmax])
    given = findings_in(network, options.given, "--given")
    variable, state = split_term(network, options.target[0])
    whole = len(options.target) == 1 and state is None
    if (options.argmin or options.argmax) and (whole or options.classify):
        raise InputError("--argmin and --argmax need a --target with a state")
    if options.classify:
        if not whole or options.explain or options.csv or options.plot:
            raise InputError(
                "--classify takes one --target without a state, and no --explain, --csv or --plot"
            )
        states = network.undominated(variable, given, criterion=options.classify, **_solving(options))
        lines = [f"Undominated states of {states.query} ({options.classify}): {joined(states)}"]
        if not states.exact:
            lines.append(f"Not proved to be undominated: {joined(states.doubtful)}")
        report.show([states.to_dict()], lines, states.notes)
        return _status([states])
    if whole:
        results = list(network.marginal(variable, given, **_solving(options)).values())
    else:
        target = findings_in(network, options.target, "a joint --target")
        results = [network.bounds(target, given, **_solving(options))]
    for end in ("argmin", "argmax"):
        if getattr(options, end):
            write(getattr(results[0], end), getattr(options, end))
    report.deliver(results)
    return _status(results)


def robustness(options: Namespace) -> int:
    network, report = network_of(options), _report(options, [options.counterexample])
    found = network.robustness(
        variable_in(network, options.target),
        findings_in(network, options.given, "--given"),
        variables=variables_in(network, options.only),
        tolerance=options.tolerance,
        **_solving(options),
    )
    notes = list(found.notes)
    if options.counterexample and found.counterexample:
        write(found.counterexample, options.counterexample)
    elif options.counterexample:
        notes.append(f"There is no counterexample, so {options.counterexample} was not written.")
    rival = [] if found.rival is None else [f"Past that, {options.target}={found.rival} may be as probable."]
    report.show(found.to_dict() | {"notes": notes}, [repr(found), *rival], notes)
    return _status([found])


def influences(options: Namespace) -> int:
    network, report, top = network_of(options), _report(options), whole_number("--top", options.top, 1)
    target, given = (
        findings_in(network, options.target, "--target"),
        findings_in(network, options.given, "--given"),
    )
    frame = network.influences(target, given, time_limit=options.time_limit)
    rows = frame.to_dict("records")
    moving = [row for row in rows if row["lower"] < row["upper"]]
    cells = [
        {"Row": row["row"], "Range": interval(row["lower"], row["upper"], SIGNIFICANT)}
        for row in moving[:top]
    ]
    lines = [
        f"{frame.attrs['query']} = {figure(frame.attrs['value'], SIGNIFICANT)}",
        f"{len(moving):,} of {len(rows):,} rows can move it. The ranges are exact.",
        *([""] if cells else []),
        *table_lines(cells),
    ]
    saved = [{name: row[name] for name in ("variable", "row", "lower", "upper")} for row in rows]
    painter = partial(draw_tornado, frame, top, resize=True)
    report.show(frame.attrs | {"exact": True, "rows": rows}, lines, rows=saved, painter=painter)
    return 0


def most_probable(options: Namespace) -> int:
    network, report = network_of(options), _report(options)
    variables, given = variables_in(network, options.target), findings_in(network, options.given, "--given")
    found = network.most_probable(variables, given, criterion=options.criterion, **_solving(options))
    cells = [{"Variable": str(name), "State": str(state)} for name, state in found.states.items()]
    lines = [
        *table_lines(cells),
        "",
        f"Probability{' with the evidence' if given else ''}: {found.value_text()}",
    ]
    report.show(found.to_dict(), lines, found.notes)
    return _status([found])


def classify(options: Namespace) -> int:
    network, report = network_of(options), Report(options, [*inputs_of(options), options.cases])
    settings = {"criterion": options.criterion} | _solving(options) | reading_of(options)
    found = network.classify(variable_in(network, options.target), options.cases, **settings)
    rows = [
        {"case": case, "undominated": joined(states), "truth": truth, "status": states.status}
        for case, (states, truth) in enumerate(zip(found, found.truths, strict=True), 1)
    ]
    cells = [
        {name.capitalize(): "" if cell is None else str(cell) for name, cell in row.items()} for row in rows
    ]
    measures = zip(_MEASURE_NAMES, (getattr(found, name) for name in MEASURES), strict=True)
    summary = [f"{name}: {value:.4g}" for name, value in measures if value is not None]
    lines = summary if options.csv else [*table_lines(cells), "", *summary]
    report.show(found.to_dict(), lines, found.notes, rows=rows)
    return _status([found])


def _report(options: Namespace, models: Iterable[str | None] = ()) -> Report:
    """`models` are the paths of networks to write."""
    for path in filter(None, models):
        output_format(path, None)
    return Report(options, inputs_of(options), models)


def _solving(options: Namespace) -> dict[str, Any]:
    return {"method": options.method, "time_limit": options.time_limit, "seed": options.seed}


def _status(results: Iterable[Any]) -> int:
    return 130 if any(result.interrupted for result in results) else 0

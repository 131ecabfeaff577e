"""credalnet's other questions about a network. Reading and contaminating it are not timed."""

from collections.abc import Callable
from statistics import median
from time import process_time
from typing import Any

import pandas

import benchmarks.jobs.ours  # noqa: F401 (it loads what must not be timed)
import credalnet

VERSION = ""  # it is listed for the module above


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = process_time()
    found = call()
    return process_time() - start, found


def influences(path: str, queries: list[dict[str, Any]]) -> dict[str, Any]:
    """The two kinds of query take turns. The widest row's range is checked by a search of that row alone."""
    precise = credalnet.read(path)
    network, ours, plain, miss = precise.contaminated(0.01), [], [], 0.0
    for query in queries:
        question = {query["target"]: precise.states(query["target"])[0]}, query["given"]
        plain.append(_timed(lambda question=question: precise.bounds(*question))[0])
        seconds, frame = _timed(lambda question=question: network.influences(*question))
        ours.append(seconds)
        name, parents, lower, upper, _ = frame.iloc[0]
        alone = precise.replaced(name, sets=precise.sets(name) | {parents: network.sets(name)[parents]})
        found = alone.bounds(*question)
        miss = max(miss, abs(found.lower - lower), abs(found.upper - upper))
    ratios = [a / b for a, b in zip(ours[1:], plain[1:], strict=True)]
    times = {"seconds": median(ours[1:]), "precise_seconds": median(plain[1:]), "first_seconds": ours[0]}
    return times | {"ratio": median(ratios), "rows": len(frame), "miss": miss}


def robustness(path: str, target: str, given: dict[str, str], time_limit: float) -> dict[str, Any]:
    network = credalnet.read(path)
    seconds, found = _timed(lambda: network.robustness(target, given, tolerance=0.01, time_limit=time_limit))
    answer = {"seconds": seconds, "safe": found.safe, "broken": found.broken}
    if found.counterexample:
        ahead, behind = (
            found.counterexample.probability({target: s}, given) for s in (found.state, found.rival)
        )
        answer["fault"] = (
            None if ahead <= behind + 1e-9 else f"the counterexample leaves a lead of {ahead - behind}"
        )
    return answer


def classify(path: str, cases: str, target: str, epsilon: float, time_limit: float) -> dict[str, Any]:
    network, frame = credalnet.read(path), pandas.read_csv(cases, dtype=str, keep_default_na=False)
    network = network.contaminated(epsilon) if epsilon else network
    seconds, found = _timed(lambda: network.classify(target, frame, time_limit=time_limit))
    return {"seconds": seconds, "states": found, "exact": found.exact, "determinacy": found.determinacy}


def most_probable(
    path: str, variables: list[str], given: dict[str, str], time_limit: float
) -> dict[str, Any]:
    network = credalnet.read(path)
    seconds, found = _timed(lambda: network.most_probable(variables, given, time_limit=time_limit))
    return {"seconds": seconds, "states": found.states, "value": found.value, "exact": found.exact}

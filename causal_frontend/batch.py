"""Many queries about one study, in one process or on an executor."""

from concurrent.futures import Executor

from causal_frontend.answer import Options, answer
from causal_frontend.knowledge import Knowledge
from causal_frontend.query_parser import quote_name
from credalnet import Bounds
from credalnet.toolkit import Deadline


def answer_all(
    knowledge: Knowledge,
    queries: list[str],
    options: Options,
    seconds: float | None,
    executor: Executor | None,
) -> list[Bounds]:
    if executor is None:
        return [_timed(knowledge, query, options, seconds) for query in queries]
    futures = [executor.submit(_timed, knowledge, query, options, seconds) for query in queries]
    return [future.result() for future in futures]


def _timed(knowledge: Knowledge, query: str, options: Options, seconds: float | None) -> Bounds:
    return answer(knowledge, query, options, Deadline(seconds))


def cause_queries(knowledge: Knowledge, effect: str, causes: list[str] | None, measure: str) -> list[str]:
    if causes is None:
        knowledge.model.parents(effect)
        ancestors = knowledge.graph.ancestors([effect]) - {effect}
        causes = [quote_name(variable) for variable in knowledge.graph.parents if variable in ancestors]
    return [f"{measure}({cause}, {effect})" for cause in causes]

"""The usual estimate, which assumes no hidden confounding, for a page whose answers allow for some."""

from typing import NamedTuple

from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.options import AnswerOptions
from causal_frontend.reports.findings import Findings
from credalnet import Bounds, CredalNetError
from credalnet.backend import Deadline


class Adjusted(NamedTuple):
    pairs: list[tuple[str, str]]  # taken to share no hidden cause
    found: Bounds | CredalNetError


def adjusted_estimates(
    knowledge: Knowledge, findings: Findings, options: AnswerOptions, deadline: Deadline
) -> dict[str, Adjusted]:
    return {}

"""2U's messages, and the two ways in which they combine.

In one model, a message about a binary variable is a pair of weights that matters only up to scale: a ray.
Over all models the rays fill a cone, so its two extreme rays say everything. Each step is multilinear,
hence the extreme rays of its result come from extreme rays of its inputs. A model that gives the pair
(0, 0) makes the evidence impossible and is left out, which is all that regular extension asks.

Weights are decimals with a practically unlimited exponent. Like logarithms they cannot underflow, and
unlike logarithms they keep their digits when huge odds cancel. Compute inside `localcontext(ARITHMETIC)`.
"""

from collections.abc import Sequence
from decimal import MAX_EMAX, MIN_EMIN, ROUND_HALF_EVEN, Context, Decimal
from operator import truediv
from typing import TypeAlias

from credalnet.errors import ImpossibleEvidenceError
from credalnet.limits import Deadline

Ray: TypeAlias = tuple[Decimal, Decimal]
Message: TypeAlias = tuple[Ray, ...]  # the rays with the least and the greatest odds of state 0, or just one
Table: TypeAlias = list[Decimal]  # flat, with the axes (end of each row's set, *parents, variable)

ARITHMETIC = Context(prec=19, rounding=ROUND_HALF_EVEN, Emin=MIN_EMIN, Emax=MAX_EMAX, clamp=0, traps=[])
FLAT: Message = ((Decimal(1), Decimal(1)),)
CERTAIN: tuple[Message, Message] = (((Decimal(1), Decimal(0)),), ((Decimal(0), Decimal(1)),))
DOING = "propagating intervals"


def share(ray: Ray, state: int) -> float:
    """A state's probability. It is never taken from the other's, so a tiny one keeps its digits."""
    return float(ARITHMETIC.divide(ray[state], ARITHMETIC.add(*ray)))


def product(first: Message, second: Message) -> Message:
    """What two independent messages say together."""
    if first is FLAT:
        return second
    if second is FLAT:
        return first
    (a, b), (c, d) = first[0], second[0]
    low = a * c, b * d
    (a, b), (c, d) = first[-1], second[-1]
    high = a * c, b * d
    if any(low) and any(high):
        return low, high
    # One message is certain of a state, so only the other's ray that allows it can be left.
    if any(low) or any(high):
        return (low if any(low) else high,)
    raise _impossible()


def product_end(factors: Sequence[Message], end: int) -> int:
    """The end (0 or -1) to take from every factor, for this end of their product."""
    possible = any(all(factor[end][state] for factor in factors) for state in (0, 1))
    return end if possible else -1 - end


def through(table: Table, incoming: Sequence[Message], axis: int, deadline: Deadline) -> Message:
    """A family's message to its variable on `axis`, given the messages from the others."""
    if incoming[-1] is FLAT and axis < len(incoming) - 1:
        return FLAT  # nothing is observed below, and rows sum to one
    zeros, ones = _candidates(table, incoming, axis, deadline)
    low, high = _extremes(zeros, ones)
    if low == high:
        return ((zeros[low], ones[low]),)
    return (zeros[low], ones[low]), (zeros[high], ones[high])


def choices(table: Table, incoming: Sequence[Message], axis: int, end: int) -> tuple[int, list[int]]:
    """What attains an end (0 or -1) of `through`: an end of the rows' sets, and one of each message.

    Towards a parent, the rows for that parent's second state take the opposite end.
    """
    position, row_end = divmod(_extremes(*_candidates(table, incoming, axis, Deadline(None)))[end], 2)
    ends = [0] * len(incoming)
    for other in reversed(range(len(incoming))):
        if other != axis:
            position, ray = divmod(position, len(incoming[other]))
            ends[other] = -ray
    return row_end, ends


def _candidates(
    table: Table, incoming: Sequence[Message], axis: int, deadline: Deadline
) -> tuple[list[Decimal], list[Decimal]]:
    """The two weights of every ray that may be extreme, with the axes (*incoming rays, end of the rows)."""
    for message in incoming[:axis:-1]:
        table = _summed(table, message, deadline)
    zeros, ones = table[::2], table[1::2]
    for message in reversed(incoming[:axis]):
        zeros, ones = _summed(zeros, message, deadline), _summed(ones, message, deadline)
    if axis < len(incoming) - 1:
        # The two weights read different rows, so one is at its least while the other is at its greatest.
        ones[::2], ones[1::2] = ones[1::2], ones[::2]
    return zeros, ones


def _summed(values: list[Decimal], message: Message, deadline: Deadline) -> list[Decimal]:
    """Sums out the last axis under each ray. The rays become the first axis."""
    if len(values) > 256:
        deadline.check(DOING)
    evens = range(0, len(values), 2)
    return [a * values[at] + b * values[at + 1] for a, b in message for at in evens]


def _extremes(zeros: list[Decimal], ones: list[Decimal]) -> tuple[int, int]:
    """The positions of the least and the greatest odds."""
    odds = list(map(truediv, zeros, ones))
    defined = odds if all(ones) else [value for value in odds if not value.is_nan()]
    if not defined:
        raise _impossible()
    return odds.index(min(defined)), odds.index(max(defined))


def _impossible() -> ImpossibleEvidenceError:
    return ImpossibleEvidenceError("the evidence has probability zero in every model; check it, or drop part")

"""Expressions in +, -, * and /, over numbers and leaves of any kind."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

Leaf = TypeVar("Leaf")
Other = TypeVar("Other")
Interval: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Operation(Generic[Leaf]):
    operator: str
    left: "Leaf | float | Operation[Leaf]"
    right: "Leaf | float | Operation[Leaf]"


Tree: TypeAlias = Leaf | float | Operation[Leaf]


def leaves(tree: Tree[Any]) -> Iterator[Any]:
    if isinstance(tree, Operation):
        yield from leaves(tree.left)
        yield from leaves(tree.right)
    elif not isinstance(tree, float):
        yield tree


def folded(
    tree: Tree[Any],
    leaf: Callable[[Any], Other],
    number: Callable[[float], Other],
    combine: Callable[[str, Other, Other], Other],
) -> Other:
    if isinstance(tree, Operation):
        left, right = (folded(side, leaf, number, combine) for side in (tree.left, tree.right))
        return combine(tree.operator, left, right)
    return number(tree) if isinstance(tree, float) else leaf(tree)


def mapped(tree: Tree[Any], leaf: Callable[[Any], Any]) -> Any:
    """The tree with each leaf replaced, perhaps by a tree."""
    return folded(tree, leaf, float, Operation)


def value_of(tree: Tree[Any], leaf: Callable[[Any], float]) -> float:
    """Infinite where a division by zero makes it so, and NaN where it is undefined."""
    return folded(tree, leaf, float, applied)


def range_of(tree: Tree[Any], leaf: Callable[[Any], Interval]) -> Interval:
    """An interval that holds every value that is defined. It is the least one if the leaves are unrelated."""
    return folded(tree, leaf, lambda number: (number, number), combined)


def applied(operator: str, left: float, right: float) -> float:
    left, right = float(left), float(right)
    if operator == "/":
        return left / right if right else left * math.inf
    return left * right if operator == "*" else left + right if operator == "+" else left - right


def combined(operator: str, left: Interval, right: Interval) -> Interval:
    if operator == "/":
        low, high = right
        if low < 0 < high or low == high == 0:
            right = -math.inf, math.inf
        else:
            right = 1 / high if high else -math.inf, 1 / low if low else math.inf
    elif operator == "-":
        right = -right[1], -right[0]
    if operator in "+-":
        low, high = float(left[0]) + float(right[0]), float(left[1]) + float(right[1])
        return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
    products = [float(a) * float(b) if a and b else 0.0 for a in left for b in right]
    return min(products), max(products)

"""Fault trees and hidden Markov models as credal networks."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from credalnet import CredalNetwork


def fault_tree(path: Path, factor: float) -> tuple[CredalNetwork, str]:
    """With each probability known up to a factor; and the top event. A gate is a chain of running counts."""
    tree, network = json.loads(Path(path).read_text(encoding="utf-8")), CredalNetwork()
    for name, p in tree["events"].items():
        network.add(name, 2, lower=[1 - p * factor, p / factor], upper=[1 - p / factor, p * factor])
    for name, (needed, inputs) in tree["gates"].items():
        parents: list[Any] = []
        least, most = 0, 0
        for read, source in enumerate(inputs, 1):
            counts = np.add.outer(np.arange(least, most + 1), [0, 1])
            # Counts that are enough already, or that the inputs to come cannot make enough, are one state.
            least, most = max(0, needed - 1 - (len(inputs) - read)), min(read, needed)
            table = np.eye(most - least + 1)[counts.clip(least, most).ravel() - least]
            step = name if read == len(inputs) else (name, read)
            network.add(step, most - least + 1, parents=[*parents, source], table=table)
            parents = [step]
    return network, name


def hidden_markov(steps: int, states: int, stay: float, seed: int) -> tuple[CredalNetwork, dict[str, int]]:
    """A precise one, and signals drawn from it. The state is kept with at least the chance `stay`."""
    random, network, signals, state = np.random.default_rng(seed), CredalNetwork(), {}, 0
    moves = stay * np.eye(states) + (1 - stay) * random.dirichlet(np.ones(states), states)
    emits = 0.3 * np.eye(states) + 0.7 * random.dirichlet(np.ones(states), states)
    for step in range(steps):
        network.add(step, states, parents=[step - 1] if step else [], table=moves if step else moves[0])
        network.add(f"signal {step}", states, parents=[step], table=emits)
        state = random.choice(states, p=moves[state])
        signals[f"signal {step}"] = int(random.choice(states, p=emits[state]))
    return network, signals

"""Random graphs with a known model behind them, evaluated by listing every state. No product code."""

import itertools

import numpy as np
import pandas as pd


class Latent:
    """Binary variables and hidden causes. A variable is 1 if its own uniform noise is below its chance."""

    def __init__(self, random, count, causes, arrows=0.5, parents=None, hidden=None):
        self.names = list(parents or [f"V{number}" for number in range(count)])
        self.parents = parents or {
            v: [p for p in self.names[:number] if random.random() < arrows][-3:]
            for number, v in enumerate(self.names)
        }
        self.hidden = hidden or {
            f"U{number}": random.choice(self.names, 2, replace=False).tolist() for number in range(causes)
        }
        self.inputs = {u: [] for u in self.hidden} | {
            v: [*self.parents[v], *(u for u, own in self.hidden.items() if v in own)] for v in self.names
        }
        self.chances = {v: random.uniform(0.1, 0.9, [2] * len(own)) for v, own in self.inputs.items()}

    @property
    def graph(self):
        edges = [f"{p} -> {v}" for v, own in self.inputs.items() for p in own]
        return "; ".join([*self.names, *edges, *(f"{u} [latent]" for u in self.hidden)])

    def joint(self, do=None):
        """With one axis for each observed variable."""
        states, total = dict(zip(self.inputs, np.indices([2] * len(self.inputs)), strict=True)), 1.0
        for v, own in self.inputs.items():
            chance = do[v] if v in (do or {}) else self.chances[v][tuple(states[p] for p in own)]
            total = total * np.where(states[v], chance, 1 - chance)
        return total.sum(axis=tuple(range(len(self.hidden))))

    def chance(self, event, do=None, given=None):
        def of(states):
            return self.joint(do)[tuple(states.get(v, slice(None)) for v in self.names)].sum()

        return of(event | (given or {})) / of(given or {})

    def ate(self, cause, effect):
        return self.chance({effect: 1}, {cause: 1}) - self.chance({effect: 1}, {cause: 0})

    def pns(self, cause, effect):
        """Both worlds share every noise."""
        both = {(): 1.0}
        for v, own in self.inputs.items():
            grown = {}
            for pairs, weight in both.items():
                seen = dict(zip(self.inputs, pairs, strict=False))
                a, b = (self.chances[v][tuple(seen[p][world] for p in own)] for world in (0, 1))
                a, b = (0, 1) if v == cause else (a, b)
                shares = {(1, 1): min(a, b), (0, 0): 1 - max(a, b), (1, 0): a - b, (0, 1): b - a}
                grown |= {(*pairs, pair): weight * share for pair, share in shares.items() if share > 0}
            both = grown
        return sum(w for pairs, w in both.items() if pairs[list(self.inputs).index(effect)] == (0, 1))

    def population(self):
        rows = itertools.product((0, 1), repeat=len(self.names))
        return pd.DataFrame(rows, columns=self.names).assign(n=self.joint().ravel())

    def sample(self, random, size):
        """One row for each individual."""
        drawn = {}
        for v, own in self.inputs.items():
            drawn[v] = (random.random(size) < self.chances[v][tuple(drawn[p] for p in own)]).astype(int)
        return pd.DataFrame({v: drawn[v] for v in self.names})

    def ancestors(self, of, within):
        found = set(of)
        for v in reversed(self.names):
            found |= set(self.parents[v]) & set(within) if v in found else set()
        return found

    def has_hedge(self, do, outcomes):
        """By trying every pair of sets against Shpitser and Pearl's definition."""

        def joined(group):
            found = {min(group)}
            for _ in group:
                found |= {v for own in self.hidden.values() if found & set(own) for v in own if v in group}
            return found == group

        groups = [
            set(g) for n in range(1, len(self.names) + 1) for g in itertools.combinations(self.names, n)
        ]
        groups = [group for group in groups if joined(group)]
        reached = self.ancestors(outcomes, set(self.names) - set(do))
        return any(
            small <= reached and small < large and large & set(do) and self.ancestors(small, large) == large
            for small in groups
            for large in groups
        )

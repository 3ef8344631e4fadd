"""A logistic regression on groups, with a ridge penalty. statsmodels loads more slowly than a question takes."""

from dataclasses import dataclass

import numpy as np

# A shift is drawn towards none as if this much evidence spoke against it, in units of a case's variance.
_PRIOR_EVIDENCE = 8.0
_FITTING_ROUNDS = 12
# Of the logarithm of the odds, in one round.
_LARGEST_MOVE = 1.0
# Keeps a divisor above 0.
_TINY = 1e-9

# By kind, such as stage or segment: for each case, the number of its group.
Groups = dict[str, np.ndarray]


@dataclass(frozen=True)
class Shifts:
    """By kind, what each of its groups adds to the logarithm of the odds."""

    by_kind: dict[str, np.ndarray]

    @classmethod
    def fitted(cls, groups: Groups, expected: np.ndarray, happened: np.ndarray) -> "Shifts":
        """By Newton steps, one kind at a time.

        Args:
            groups: The cases' groups.
            expected: Each case's chance without the shifts.
            happened: Whether it came true.
        """
        shifts = {kind: np.zeros(group.max(initial=0) + 1) for kind, group in groups.items()}
        log_odds = np.zeros(len(expected))
        for _ in range(_FITTING_ROUNDS):
            for kind, group in groups.items():
                chance = shifted(expected, log_odds)
                missed = np.bincount(group, happened - chance, len(shifts[kind]))
                variance = np.bincount(group, chance * (1 - chance), len(shifts[kind]))
                move = (missed - _PRIOR_EVIDENCE * shifts[kind]) / (variance + _PRIOR_EVIDENCE)
                move = move.clip(-_LARGEST_MOVE, _LARGEST_MOVE)
                shifts[kind] += move
                log_odds += move[group]
        return cls(shifts)

    def of(self, groups: Groups) -> np.ndarray:
        """Each case's summed shift for these kinds. A group that the fit has not seen adds nothing."""
        parts = []
        for kind, group in groups.items():
            known = self.by_kind[kind]
            parts.append(np.append(known, 0)[np.minimum(group, len(known))])
        return np.sum(parts, axis=0)


def with_the_total(log_odds: np.ndarray, expected: np.ndarray, total: float) -> np.ndarray:
    """All moved alike, until the shifted chances add up to the total."""
    for _ in range(_FITTING_ROUNDS):
        chance = shifted(expected, log_odds)
        variance = (chance * (1 - chance)).sum()
        move = (total - chance.sum()) / (variance + _TINY)
        log_odds = log_odds + np.clip(move, -_LARGEST_MOVE, _LARGEST_MOVE)
    return log_odds


def shifted(chance: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    return chance / (chance + (1 - chance) * np.exp(-log_odds))

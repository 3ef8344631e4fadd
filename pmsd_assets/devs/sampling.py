"""The moves of a sampled case: those that real cases made in the same situation, at a like age."""

from bisect import bisect_right
from functools import cached_property
from random import Random

from pmsd_assets.config.devs_settings import DevsSettings
from pmsd_assets.devs.moves import Component, Effects, Move, Progress, awaited_inputs

# A sampled case draws among about this many real steps. Few make a deck that even a small sample deals through.
_STEPS_ALIKE = 10
# None ends the case.
Step = Move | None


class Seen:
    """Real steps from one situation, each with its case's age."""

    def __init__(self) -> None:
        self.steps: list[tuple[float, Step]] = []

    def at(self, age: float) -> list[Step]:
        """The steps of cases of about this age, in hours."""
        bounds, bins = self._by_age
        return bins[bisect_right(bounds, age)]

    @cached_property
    def by_transition(self) -> dict[tuple[str, int] | None, "Seen"]:
        found: dict[tuple[str, int] | None, Seen] = {}
        for age, step in self.steps:
            key = (step.transition.document, step.transition.transition) if step else None
            found.setdefault(key, Seen()).steps.append((age, step))
        return found

    @cached_property
    def _by_age(self) -> tuple[list[float], list[list[Step]]]:
        """The ages between the bins, and the bins. Steps of one age stay together."""
        steps = sorted(self.steps, key=lambda own: own[0])
        bounds: list[float] = []
        bins: list[list[Step]] = [[]]
        for number, (age, step) in enumerate(steps):
            is_full = len(bins[-1]) >= _STEPS_ALIKE
            enough_are_left = len(steps) - number >= _STEPS_ALIKE
            if is_full and enough_are_left:
                age_before, _ = steps[number - 1]
                if age > age_before:
                    bounds.append((age + age_before) / 2)
                    bins.append([])
            bins[-1].append(step)
        return bounds, bins


class RealSteps:
    """By situation: each document's state and latest activity, the document that moved last, and the awaited input."""

    def __init__(self, component: Component) -> None:
        self.component = component
        self._seen: dict[tuple, Seen] = {}
        steps = component.steps
        is_last = (steps["case"] != steps["case"].shift(-1)).tolist()
        names = "document", "transition", "target", "activity", "stage_hours", "work_hours", "overlap"
        rows = zip(is_last, awaited_inputs(steps), *(steps[name].tolist() for name in names), strict=True)
        progress = component.begun()
        for last, awaited, document, number, target, activity, stage_hours, work_hours, overlap in rows:
            transition = component.transitions.get((document, number))
            if transition:
                move = Move(transition, transition.possibility, stage_hours, work_hours, overlap)
                self.seen(progress, awaited).steps.append((progress.age, move))
            progress.enter(document, target, activity, stage_hours)
            if last:
                self.seen(progress, None).steps.append((progress.age, None))
                progress = component.begun()

    def seen(self, progress: Progress, value: str | None) -> Seen:
        situation = *progress.states.values(), *progress.activities.values(), progress.mover, value
        return self._seen.get(situation) or self._seen.setdefault(situation, Seen())


class Sampled:
    """Moves as real cases did. Steps are dealt from shuffled decks, so that few cases already have the real shares."""

    def __init__(self, steps: RealSteps, settings: DevsSettings, effects: Effects) -> None:
        self.steps = steps
        self.component = steps.component
        documents = list(self.component.starts)
        # One document's memory would undo what the others' events govern.
        self.effects = effects if len(documents) == 1 else None
        self._depth = settings.prediction.depth
        self._random = Random(f"{settings.seed} {documents}")
        self._decks: dict[int, list[Step]] = {}

    def choose(self, progress: Progress, value: str | None) -> Move | None:
        seen = self.steps.seen(progress, value)
        if not seen.steps:
            return None
        step = self._dealt(seen.at(progress.age))
        # The weight of the past is the chance to go by memory.
        if self.effects and self._random.random() < self.effects[0]:
            step = self._from_memory(step, seen, progress)
        return step or self.component.ending(progress)

    def _dealt(self, alike: list[Step]) -> Step:
        deck = self._decks.setdefault(id(alike), [])
        if not deck:
            deck += self._random.sample(alike, len(alike))
        return deck.pop()

    def _from_memory(self, step: Step, seen: Seen, progress: Progress) -> Step:
        """Equation 6.6: what cases with the same last transitions did."""
        ending = self.component.ending(progress)
        transitions = []
        options = []
        for key, option in seen.by_transition.items():
            if key:
                transitions.append(self.component.transitions[key])
                options.append(option)
            elif ending:
                transitions.append(ending.transition)
                options.append(option)
        remembered = self.component.remembered(transitions, progress, self._depth)
        counts_by_depth = [counts for counts in remembered if any(counts)]
        if not counts_by_depth:
            return step
        weights = self._random.choice(counts_by_depth)
        (chosen,) = self._random.choices(options, weights)
        return self._dealt(chosen.at(progress.age))

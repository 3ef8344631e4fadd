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
        bounds, bins = list[float](), [list[Step]()]
        for number, (age, step) in enumerate(steps):
            if min(len(bins[-1]), len(steps) - number) >= _STEPS_ALIKE and age > steps[number - 1][0]:
                bounds.append((age + steps[number - 1][0]) / 2)
                bins.append([])
            bins[-1].append(step)
        return bounds, bins


class RealSteps:
    """By situation: each document's state and latest activity, the document that moved last, and the awaited input."""

    def __init__(self, component: Component) -> None:
        self.component, self._seen, steps = component, dict[tuple, Seen](), component.steps
        is_last = (steps["case"] != steps["case"].shift(-1)).tolist()
        names = "document", "transition", "target", "activity", "stage_hours", "work_hours", "overlap"
        rows = zip(is_last, awaited_inputs(steps), *(steps[name].tolist() for name in names), strict=True)
        progress = component.begun()
        for last, awaited, document, number, target, activity, *times in rows:
            if own := component.transitions.get((document, number)):
                self.seen(progress, awaited).steps.append((progress.age, Move(own, own.possibility, *times)))
            progress.enter(document, target, activity, times[0])
            if last:
                self.seen(progress, None).steps.append((progress.age, None))
                progress = component.begun()

    def seen(self, progress: Progress, value: str | None) -> Seen:
        situation = *progress.states.values(), *progress.activities.values(), progress.mover, value
        return self._seen.get(situation) or self._seen.setdefault(situation, Seen())


class Sampled:
    """Moves as real cases did. Steps are dealt from shuffled decks, so that few cases already have the real shares."""

    def __init__(self, steps: RealSteps, settings: DevsSettings, effects: Effects) -> None:
        self.steps, self.component = steps, steps.component
        # One document's memory would undo what the others' events govern.
        self.effects = effects if len(steps.component.starts) == 1 else None
        self._depth, self._random = settings.prediction.depth, Random(f"{settings.seed} {list(steps.component.starts)}")
        self._decks: dict[int, list[Step]] = {}

    def choose(self, progress: Progress, value: str | None) -> Move | None:
        if not (seen := self.steps.seen(progress, value)).steps:
            return None
        step = self._dealt(seen.at(progress.age))
        if self.effects and self._random.random() < self.effects[0]:
            step = self._from_memory(step, seen, progress)
        return step or self.component.ending(progress)

    def _dealt(self, alike: list[Step]) -> Step:
        if not (deck := self._decks.setdefault(id(alike), [])):
            deck += self._random.sample(alike, len(alike))
        return deck.pop()

    def _from_memory(self, step: Step, seen: Seen, progress: Progress) -> Step:
        """Equation 6.6: what cases with the same last transitions did."""
        ending, transitions, options = self.component.ending(progress), [], []
        for key, own in seen.by_transition.items():
            transition = self.component.transitions[key] if key else ending and ending.transition
            if transition:
                transitions.append(transition)
                options.append(own)
        counts = [own for own in self.component.remembered(transitions, progress, self._depth) if any(own)]
        if not counts:
            return step
        (chosen,) = self._random.choices(options, self._random.choice(counts))
        return self._dealt(chosen.at(progress.age))

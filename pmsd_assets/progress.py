"""The one progress bar. Only the command line draws it, on a terminal, and it leaves no trace."""

from collections.abc import Hashable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")


class _Bar:
    """A command's planned steps fill it. Without a plan, the parts of the present task do."""

    def __init__(self) -> None:
        self.display: Any = None
        self.to_do: set[Hashable] = set()
        self.planned = 0

    def draw(self, words: str, share_done: float) -> None:
        if self.display:
            self.display.update(self.display.task_ids[0], description=words, completed=share_done)
            self.display.start()
            # A command that is killed must not leave the terminal without a cursor.
            self.display.console.show_cursor(True)

    def draw_step(self, words: str, share_of_the_step: float = 0.0) -> None:
        finished = max(self.planned - len(self.to_do) - 1, 0)
        self.draw(words, (finished + share_of_the_step) / (self.planned or 1))


_bar = _Bar()


@contextmanager
def shown() -> Iterator[None]:
    """Draw the bar on stderr meanwhile."""
    from rich import progress as bars
    from rich.console import Console
    from rich.table import Column

    columns = (
        bars.BarColumn(bar_width=20),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True)),
    )
    options: dict[str, Any] = {"transient": True, "redirect_stdout": False, "redirect_stderr": False}
    _bar.display = bars.Progress(*columns, console=Console(stderr=True), refresh_per_second=4, **options)
    _bar.display.add_task("", total=1)
    try:
        yield
    finally:
        clear()
        _bar.display = None


def clear() -> None:
    """Make room for other output. The next step draws the bar again."""
    if _bar.display:
        _bar.display.stop()


@contextmanager
def planned(steps: Iterable[Hashable]) -> Iterator[None]:
    """Let the bar stand for these steps."""
    _bar.to_do = set(steps)
    _bar.planned = len(_bar.to_do)
    try:
        yield
    finally:
        _bar.to_do = set()
        _bar.planned = 0
        clear()


def begin(step: Hashable, doing: str) -> None:
    if _bar.planned:
        _bar.to_do.discard(step)
        _bar.draw_step(doing)


def progress(items: Iterable[Item], doing: str, total: int | None = None) -> Iterator[Item]:
    """The items, counted off beside the bar."""
    total = len(items) if isinstance(items, Sized) else total
    try:
        count_off(doing, 0, total or 1)
        for number, item in enumerate(items, 1):
            yield item
            count_off(doing, number, total or 1)
    finally:
        if not _bar.planned:
            clear()


def count_off(doing: str, done: int, total: int | None = None) -> None:
    if total:
        _bar.draw_step(f"{doing.capitalize()} ({done} of {total})", done / total)
    else:
        _bar.draw_step(f"{doing.capitalize()} ({done:,} so far)")

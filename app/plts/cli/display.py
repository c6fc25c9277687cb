"""Tables and progress bars for the terminal. Rich is imported only when one is shown."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from typer import echo

if TYPE_CHECKING:
    from rich.table import Table


def print_notes(notes: Iterable[str], *, as_json: bool) -> None:
    """Print what a result rests on. Beside JSON it goes to stderr, so that stdout still parses."""
    for note in notes:
        echo(note, err=as_json)


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table. Every cell is plain text, never markup, and no figure is cut short to fit."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    if not console.is_terminal:
        console.width = 1000
    if console.measure(table, options=console.options.update(width=1000)).maximum > console.width:
        _narrow(table, console.width)
    console.print(Text(title, style="bold"), soft_wrap=True)
    console.print(table)


def _narrow(table: "Table", width: int) -> None:
    """Break a table that is too wide between words, headings first. Rich would break names."""
    table.padding = (0, 0, 0, 0)
    cells = [[str(cell) for cell in column.cells] for column in table.columns]
    least = [
        max(map(len, " ".join([str(column.header), *texts]).split()), default=0)
        for column, texts in zip(table.columns, cells, strict=True)
    ]
    room = width - sum(least) - len(least) - 1
    if room < 0:
        return
    for column, texts, narrowest in zip(table.columns, cells, least, strict=True):
        more = max([narrowest, *map(len, texts)]) - narrowest
        more = more if more <= room else 0
        column.width, room = narrowest + more, room - more


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of the work done and the work in all. Shown on a terminal's stderr only."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)

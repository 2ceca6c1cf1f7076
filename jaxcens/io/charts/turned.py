"""A warranty chart that has the units shipped in its first row, and not in a column."""

import dataclasses

import numpy as np

from ...notes import as_note
from ..names import SHIPPED, plain_name
from ..rows import without_summaries
from ..tabular.columns import Column, Table


def upright(table: Table) -> Table:
    """The chart with a row for each shipment and a column of units shipped, whichever way it was laid out."""
    if len(table.lines) < 2 or len(table.columns) < 2:
        return table
    first, *labels = (str(table.columns[0][row]) for row in range(len(table.lines)))
    if not SHIPPED.search(plain_name(first)) or any(SHIPPED.search(plain_name(label)) for label in labels):
        return table
    titles = list(map(plain_name, table.names))
    own = [titles.index(name) for label in labels if (name := plain_name(label)) in titles[1:]]
    returns = np.column_stack([np.nan_to_num(table.parsed(k).values[1:]) for k in range(1, len(titles))])
    if len(own) == len(labels):
        later = np.arange(1, len(titles)) - np.array(own)[:, None]
        if returns[later > 0].sum() > returns[later < 0].sum():
            return _with_column_shipped(table, first, own)
    return _transposed(table, [first, *labels])


def _transposed(table: Table, titles: list[str]) -> Table:
    """For a chart in which each column is a shipment, and each further row has the returns of a period."""
    shipments = table.columns[1:]
    cells = [table.names[1:], *([column[row] for column in shipments] for row in range(len(titles)))]
    columns = [
        dataclasses.replace(Column.of(own), name=title, position=k)
        for k, (title, own) in enumerate(zip(["period", *titles], cells))
    ]
    for _, line, cause in table.flaws:
        raise ValueError(f"line {line}: a cell {cause}")
    notes = [note for note in table.notes if as_note(note).kind != "odd_label"]  # such a row becomes a column of totals
    notes.append("the units shipped are in the first row, so each column is taken for a shipment")
    numbers = np.array([column.position + 1 for column in shipments])
    return without_summaries(Table(columns, numbers, "column", table.decimal, table.delimiter, notes))


def _with_column_shipped(table: Table, title: str, own: list[int]) -> Table:
    """For a chart whose further rows are shipments. `own` has the column of each one's period."""
    unlisted = [k for k in range(1, len(table.columns)) if k not in own and table.parsed(k).values[0] > 0]
    unlisted = [k for k in unlisted if "total" not in plain_name(table.names[k])]
    rows, shipments = range(1, len(table.lines)), [*own, *unlisted]
    front = {"period": [table.names[k] for k in shipments], title: [table.columns[k][0] for k in shipments]}
    columns = [dataclasses.replace(Column.of(cells), name=name, position=-1) for name, cells in front.items()]
    for column in table.columns[1:]:
        cells = Column.of([*(column[row] for row in rows), *[""] * len(unlisted)])
        columns.append(dataclasses.replace(cells, name=column.name, position=column.position))
    lines = np.append(table.lines[1:], np.repeat(table.lines[0], len(unlisted)))
    notes = [*table.notes, "the units shipped are in the first row, and each further row is taken for a shipment"]
    return dataclasses.replace(table, columns=columns, lines=lines, notes=notes, _parsed={})

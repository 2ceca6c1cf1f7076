"""Covariates that come by name, as a dict or a frame of new rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics.checks import as_floats, namespace
from ...numerics.types import Array, ArrayLike, PyTree

NamedRows = Mapping[str, PyTree]
"""For each variable, one value or a column of them."""


def by_name(rows: object) -> NamedRows | None:
    """The columns of a dict or a frame; None for anything else."""
    if isinstance(rows, Mapping):
        return {str(name): column for name, column in rows.items()}
    if not hasattr(rows, "columns") or not hasattr(rows, "__getitem__"):
        return None
    return {str(name): np.asarray(rows[name]) for name in getattr(rows, "column_names", rows.columns)}


@dataclass(frozen=True)
class Variables:
    """The names of a sample's covariates, by which it reads new rows. A reading with a formula has a subclass."""

    names: tuple[str, ...]
    sigma_names: tuple[str, ...] = ()

    @property
    def needed(self) -> Sequence[str]:
        """The variables for which a new row needs values."""
        return list(dict.fromkeys([*self.names, *self.sigma_names]))

    def fields(self, rows: NamedRows) -> dict[str, Array]:
        """`x` and `x_sigma` for the rows, where the sample has them. Other columns are ignored."""
        groups = {"x": self.names, "x_sigma": self.sigma_names}
        return {field: stacked(rows, names) for field, names in groups.items() if names}

    def read(self, table: object, further: Sequence[str]) -> dict[str, ArrayLike]:
        """The `fields`, and those of the `further` ones, such as an offset, that have a column of their own."""
        rows = by_name(table)
        assert rows is not None
        own: dict[str, ArrayLike] = {name: rows[name] for name in further if name in rows and name != "x_sigma"}
        if not isinstance(table, Mapping) and not own and not rows.keys() & set(self.needed):
            return {"x": stacked(rows, list(rows))}  # a frame with other names is read in the order of its columns
        if missing := [name for name in self.needed if name not in rows]:
            raise ValueError(f"x has no value for {missing[0]!r}: give one for each of {', '.join(self.needed)}")
        if not self.needed and (unknown := rows.keys() - own.keys()):
            raise ValueError(f"this law knows no covariate named {min(unknown)!r}: give any as an array, in order")
        return own | self.fields(rows)


def stacked(rows: NamedRows, names: Sequence[str]) -> Array:
    """These columns side by side, with a single value repeated for each row."""
    columns = [as_floats(rows[name], name) for name in names]
    if len({column.shape for column in columns if column.size != 1}) > 1:
        raise ValueError(f"the columns {', '.join(names)} must have one length, or a single value")
    xp = namespace(columns)
    return xp.stack(xp.broadcast_arrays(*columns), -1)

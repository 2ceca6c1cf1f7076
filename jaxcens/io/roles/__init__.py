"""Decide the role of each column. An unused column that could change the answer raises a question for the user.

`evidence` weighs each column by its name and its values. `times`, `events` and `counts` then fill the roles in turn.
"""

from .counts import find_count, find_weights
from .events import find_removals, find_status
from .evidence import Assignment
from .times import find_bounds, find_entry, find_lists, find_time

__all__ = ["Assignment", "settle"]


def settle(columns: Assignment) -> None:
    """Give roles to the columns that the options did not name, or raise `Ambiguous`."""
    for step in (find_bounds, find_lists, find_time, find_entry, find_removals, find_status, find_count, find_weights):
        step(columns)

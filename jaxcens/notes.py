"""Notes and messages as data, so that Python and the command can each word the advice in them.

All of them are strings, in Python's words. The command asks for `worded(text, its own spelling)`.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self


class Phrase(str):
    """Text that remembers which of its parts name an `Argument`. Join it with +, since an f-string forgets them."""

    parts: tuple[str, ...]

    def __new__(cls, *parts: str) -> Self:
        phrase = super().__new__(cls, "".join(parts))
        phrase.parts = parts
        return phrase

    def __add__(self, other: str) -> "Phrase":
        return Phrase(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Phrase":
        return Phrase(other, self) if isinstance(other, str) else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        return str.__new__, (type(self), str(self)), vars(self)


class Argument(Phrase):
    """Something that a user can choose, such as method="profile". `text` is for one that Python spells otherwise."""

    name: str
    value: object

    def __new__(cls, name: str, value: object = None, text: str = "") -> Self:
        shown = "" if value is None else f'"{value}"' if isinstance(value, str) else repr(value)
        argument = super().__new__(cls, text or f"{name}={shown}")
        argument.name, argument.value = name, value
        return argument


class Note(Phrase):
    """A remark on a result, as in `fit.notes`. It is a string, and a program can also ask what it is about.

    Args:
        kind: a fixed name, such as "few_failures". Test this, since the words may change between releases.
        statement: what was found.
        remedy: what to do about it, or "". A colon comes before it, unless the statement ends with a stop or a comma.
        **values: the numbers and names that the statement rests on.

    >>> (note,) = jc.interval(jc.Exponential(), jc.Sample([1, 3])).notes
    >>> note.kind, note.values, note.remedy
    ('few_failures', {'failures': 2.0}, 'use method="profile"')
    """

    kind: str
    statement: str
    remedy: str
    values: Mapping[str, object]

    def __new__(cls, kind: str, statement: str, remedy: str = "", **values: object) -> Self:
        joint = "" if not remedy else " " if statement.endswith((".", ",", ";")) else ": "
        note = super().__new__(cls, statement, joint, remedy)
        note.kind, note.statement, note.remedy, note.values = kind, statement, remedy, values
        return note

    def after(self, lead: str) -> "Note":
        """The same note with some words in front, such as the name of the group that it is about."""
        return Note(self.kind, lead + self.statement, self.remedy, **self.values)


OF_THE_DATA = ("excluded", "historic_doubt", "running_totals")
"""The kinds of a reading's notes that every result from it repeats."""
FIX_SIGMA = Argument("sigma", text="fix sigma")
A_BOOTSTRAP = Argument("method", "bootstrap")


def as_note(text: str, kind: str = "other") -> Note:
    """A user's estimator or plan may give plain strings."""
    return text if isinstance(text, Note) else Note(kind, text)


def about(subject: str, text: str) -> Note:
    return as_note(text).after(f"{subject}: ")


def estimators(*names: str) -> str:
    """A phrase such as "JamesType or MLE", from the names of the estimators' classes."""
    *first, last = (Argument("estimator", name, name) for name in names)
    return joined(", ", first) + " or " + last if first else last


def joined(joint: str, texts: Iterable[str]) -> str:
    """`joint.join(texts)`, which keeps any phrases among them."""
    return functools.reduce(operator.add, [part for text in texts for part in (joint, text)][1:], "")


def message_of(error: BaseException) -> str:
    """`str(error)`, or the phrase that the error was raised with."""
    return error.args[0] if len(error.args) == 1 and isinstance(error.args[0], Phrase) else str(error)


def worded(text: str, spell: Callable[[Argument], str]) -> str:
    """The text, with each argument in it as `spell` writes it."""
    if isinstance(text, Argument):
        return spell(text)
    return "".join(worded(part, spell) for part in text.parts) if isinstance(text, Phrase) else text

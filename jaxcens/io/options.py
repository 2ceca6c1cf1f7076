"""What a user can say about a table, and the question that is asked when the table alone does not settle it."""

import dataclasses
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..numerics.checks import one_of

Name = str | int | None
Choice = Mapping[str, Any]
"""Some options, by name."""
_LISTS = ("failed", "censored", "left", "x", "x_sigma", "ignore", "given", "exclude", "historic")
_CHOICES = {
    "side": ("right", "left"),
    "layout": ("nevada",),
    "returns": ("interval", "end"),
    "date_order": ("dmy", "mdy", "ymd"),
    "quotes": ("stray", "multiline"),
}


@dataclass(frozen=True)
class Options:
    """A column is given by its name, or by its number from 1. docs/data.md describes each option."""

    time: Name = None
    event: Name = None
    failed: tuple[Any, ...] = ()
    censored: tuple[Any, ...] = ()
    left: tuple[Any, ...] = ()
    all_failed: bool = False
    side: str | None = None
    count: Name = None
    weights: Name = None
    removals: Name = None
    lower: Name = None
    upper: Name = None
    entry: Name = None
    failures: Name = None
    suspensions: Name = None
    from_: Name = None
    until: Name = None
    as_of: Any = None
    date_order: str | None = None
    layout: str | None = None
    x: tuple[str | int, ...] = ()
    formula: str | None = None
    by: Name = None
    ignore: tuple[str | int, ...] = ()
    drop_missing: bool = False
    decimal: str | None = None
    delimiter: str | None = None
    quotes: str | None = None
    sheet: str | None = None
    cause: Name = None
    offset: Name = None
    right_limit: Name = None
    profile: Name = None
    x_sigma: tuple[str | int, ...] = ()
    returns: str | None = None
    given: tuple[str, ...] = ()
    """Each is NAME=FORMULA."""
    cluster: Name = None
    exclude: tuple[str | int, ...] = ()
    """Each is a line, or text such as "6,44-45"."""
    historic: tuple[str, ...] = ()
    """Each is FROM:UNTIL:THRESHOLD."""

    def plus(self, choice: Choice) -> "Options":
        """These options and some more. One that is a list may be given as a single value, and adds to what is there."""
        changes = {"from_" if name == "from" else name: value for name, value in choice.items() if value is not None}
        for name, value in changes.items():
            if name == "given" and isinstance(value, Mapping):
                value = [f"{parameter}={formula}" for parameter, formula in value.items()]
            if name in _LISTS:
                several = hasattr(value, "__iter__") and not isinstance(value, str)
                changes[name] = (*getattr(self, name), *(value if several else [value]))
            elif name in _CHOICES:
                one_of(value, flag(name), _CHOICES[name])
        return dataclasses.replace(self, **changes)

    def beyond(self, base: "Options") -> dict[str, Any]:
        """What `plus` must add to `base` to give these."""
        pairs = ((name, value, vars(base)[name]) for name, value in vars(self).items())
        return {name: list(new[len(old) :]) if name in _LISTS else new for name, new, old in pairs if new != old}


def named_pairs(pairs: Iterable[str], option: str, what: str) -> dict[str, str]:
    """The text after the = of each NAME=..., by its name."""
    found: dict[str, str] = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in str(pair).partition("="))
        if not name or not text:
            raise ValueError(f"write {option} as NAME={what}; got {pair!r}")
        if name in found:
            raise ValueError(f"{option} names {name} twice")
        found[name] = text
    return found


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def command_line(words: Sequence[str], choice: Choice) -> str:
    """A command with some options added, quoted for a shell."""
    words = list(words)
    for name, values in choice.items():
        for value in values if isinstance(values, list) else [values]:
            if value is True:
                words.append(flag(name))
            else:
                words += [f"{flag(name)}={value}"] if str(value).startswith("-") else [flag(name), str(value)]
    return shlex.join(words)


class Suggestion(NamedTuple):
    options: Choice
    """What to add to the options that were given."""
    outcome: str
    """How the table is then read."""


class Ambiguous(ValueError):
    """A table that can be read in several ways. `suggestions` has the options that give each of them."""

    def __init__(self, question: str, *choices: Choice) -> None:
        super().__init__(question)
        self.question, self.choices = question, choices
        self.suggestions: list[Suggestion] = []

    def spelt_out(self, spell: Callable[[Choice], str]) -> "Ambiguous":
        """The error, with a message that lists the suggestions, each as `spell` writes it."""
        lines = [f"\n  {outcome}\n    {spell(options)}" for options, outcome in self.suggestions]
        self.args = (self.question + ("\nChoose the reading that is right:" if lines else "") + "".join(lines),)
        return self

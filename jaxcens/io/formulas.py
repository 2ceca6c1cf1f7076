"""Covariates from a formula, and the same transformations for new values."""

import ast
import contextlib
import keyword
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import import_extra
from ..notes import Note
from .labels import factor_name
from .status import code
from .tabular.cells import LONG_NUMBER
from .tabular.columns import Table, find_name

_TOKEN = re.compile(
    r"""\^|`(?P<quoted>[^`]+)`|"[^"]*"|'[^']*'|(?<![\w.])(?P<bare>[^\W\d][\w.]*+)(?P<after>\s*(?:\(|=(?!=)))?"""
)


@dataclass(frozen=True)
class Formula:
    """A formula's text, in which each column has a name that Python can read."""

    text: str
    variables: dict[str, int]
    """The column that each such name stands for."""

    @staticmethod
    def of(text: str, table: Table) -> "Formula":
        variables: dict[str, int] = {}

        def rename(match: re.Match) -> str:
            parts = [match["quoted"]] if match["quoted"] else (match["bare"] or "").split(".")
            # In v.mean() the column is v, and in temp.c it may be the whole.
            for length in range(len(parts) - bool(match["after"]), 0, -1):
                name = ".".join(parts[:length])
                if not name or (name == "np" and length < len(parts)) or (k := find_name(table.names, name)) is None:
                    continue
                safe = name if name.isidentifier() and not keyword.iskeyword(name) else f"column{k}_"
                variables[safe] = k
                return ".".join([safe, *parts[length:]]) + (match["after"] or "")
            if match["quoted"] or (match["bare"] and not match["after"] and parts[0] not in _BUILT_IN):
                table.find(match["quoted"] or match["bare"])  # raises, with the nearest name
            return "**" if match[0] == "^" else match[0]  # within I(), Python would take ^ for "exclusive or"

        return Formula(_TOKEN.sub(rename, text.strip().removeprefix("~")), variables)

    @staticmethod
    def of_columns(columns: Sequence[int], table: Table) -> "Formula":
        """The formula in which each of these columns is a term."""
        return Formula.of(" + ".join(f"`{table.names[k]}`" for k in columns), table)


_FUNCTIONS = {"exp10": lambda values: np.power(10.0, values)}
"""These take the place of those of formulaic, whose exp10(v) is v**10."""
_BUILT_IN = {
    "np",
    "contr",
    "True",
    "False",
    "None",
    "Treatment",
    "Sum",
    "Helmert",
    "Poly",
    "Diff",
    "float",
    "int",
    "str",
    *keyword.kwlist,
}


@dataclass(frozen=True)
class Recipe:
    """What makes a row of covariates from a value for each variable."""

    spec: Any
    columns: dict[str, str]
    """The table's name for each variable."""
    levels: dict[str, list[str]]
    """The levels of each variable that is not a number."""
    repeatable: bool
    """False if a row's covariates depend on the other rows in a way that cannot be kept."""
    notes: tuple[Note, ...] = ()

    @property
    def categories(self) -> dict[str, list[str]]:
        """The levels of each term that is a factor, by the term's plain name."""
        found: dict[str, list[str]] = {}
        for term, (_, state) in self.spec.encoder_state.items():
            if "categories" in state:
                name, levels = factor_name(term), [str(level) for level in state["categories"]]
                found |= dict.fromkeys([name, self.columns.get(name, name)], levels)
        return found

    def rows(self, values: Mapping[str, Sequence[Any]]) -> np.ndarray:
        """The covariates for new rows. `values` has a column for each variable, under the table's name for it."""
        if not self.repeatable:
            raise ValueError("the formula's value for a row depends on the other rows, so it has none for new values")
        data = {name: [self._value(name, value) for value in values[column]] for name, column in self.columns.items()}
        return _matrix(self.spec, data)[0]

    def row(self, values: Mapping[str, Any]) -> np.ndarray:
        """`rows`, for one value of each variable."""
        return self.rows({name: [value] for name, value in values.items()})

    def _value(self, name: str, value: Any) -> Any:
        if name not in self.levels:
            return as_number(value, self.columns[name])
        levels = self.levels[name]
        for same in (str, code):
            if len(matches := [level for level in levels if same(level) == same(value)]) == 1:
                return matches[0]
        raise ValueError(
            f"cannot apply the formula: {self.columns[name]} has no level {value!r}, only {', '.join(levels[:20])}"
        )


@dataclass(frozen=True)
class Recipes(Recipe):
    """The covariates of several formulas side by side. One that they share stands only once."""

    parts: tuple[Recipe, ...] = ()
    kept: tuple[int, ...] = ()
    """The places of the covariates among those of all the parts."""

    @property
    def categories(self) -> dict[str, list[str]]:
        return {name: levels for part in self.parts for name, levels in part.categories.items()}

    def rows(self, values: Mapping[str, Sequence[Any]]) -> np.ndarray:
        return np.hstack([part.rows(values) for part in self.parts])[:, list(self.kept)]


def designs(
    formulas: Mapping[str, Formula], table: Table
) -> tuple[np.ndarray, list[str], Recipe, dict[str, tuple[str, ...]]]:
    """`design` for several formulas together, and then the names of the covariates that each one made."""
    matrices, names, recipes = zip(*(design(formula, table) for formula in formulas.values()))
    every = [name for own in names for name in own]
    kept = tuple(every.index(name) for name in dict.fromkeys(every))
    columns = {name: column for recipe in recipes for name, column in recipe.columns.items()}
    notes = tuple(note for recipe in recipes for note in recipe.notes)
    with_columns = tuple(recipe for recipe, own in zip(recipes, names) if own)
    recipe = Recipes(None, columns, {}, all(one.repeatable for one in recipes), notes, with_columns, kept)
    return (
        np.hstack(matrices)[:, list(kept)],
        list(dict.fromkeys(every)),
        recipe,
        dict(zip(formulas, map(tuple, names))),
    )


def as_number(value: Any, name: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError(f"the value of {name} must be a number, got {value!r}") from None


def design(formula: Formula, table: Table) -> tuple[np.ndarray, list[str], Recipe]:
    """The covariates without the intercept, their names, and the recipe for more."""
    import pandas

    formulaic = import_extra("formulaic", "formula", "A formula")
    data, levels = dict[str, Any](), {}
    for name, k in formula.variables.items():
        column = table.columns[k]
        in_factor = re.search(rf"\bC\(\s*{re.escape(name)}\s*[,)]", formula.text)
        as_factor = in_factor and not np.all(np.abs(table.parsed(k).values) < LONG_NUMBER)
        if column.kind in ("number", "clock") and column.levels is None and not as_factor:
            data[name] = table.numbers(k)
            continue
        if (missing := column.missing if column.kind == "number" else column.blank).any():
            raise table.missing(k, missing, "is not a level")
        labels, places = column.labels()
        declared = {code(level): place for place, level in enumerate(column.levels or ())}
        levels[name] = sorted(labels, key=lambda label: (declared.get(code(label), 0), label))
        data[name] = pandas.Categorical(np.array(labels, object)[places], levels[name])
    with _explained(f"cannot read the formula {formula.text!r}"):
        notes = _on_arithmetic(formulaic.parser.DefaultFormulaParser().get_ast(formula.text), levels)
        parsed = formulaic.Formula(formula.text)
    if not isinstance(parsed, formulaic.SimpleFormula) or "1" not in list(parsed):
        raise ValueError("a formula gives the covariates alone, and keeps the intercept: as in 'celsius + C(batch)'")
    frame = pandas.DataFrame(data, index=range(len(table.lines)))
    x, spec = _matrix(parsed, frame)
    names, columns = list(spec.column_names[1:]), {name: table.names[k] for name, k in formula.variables.items()}
    for name in (name for name in columns if re.fullmatch(r"column\d+_", name)):
        names = [label.replace(name, columns[name]) for label in names]

    def repeats(spec: Any) -> bool:
        with contextlib.suppress(ValueError):
            rows = {0, len(x) // 2, len(x) - 1, *x.argmin(0)[:3], *x.argmax(0)[:3]}
            return all(np.allclose(_matrix(spec, frame.iloc[[row]])[0], x[row], 1e-9, 1e-12) for row in rows)
        return False

    if not (repeatable := repeats(spec)):
        spec = _matrix(_with_statistics_fixed(parsed, frame), frame)[1]
        repeatable = repeats(spec)
    return x, names, Recipe(spec, columns, levels, repeatable, tuple(notes))


def _on_arithmetic(node: Any, factors: Collection[str]) -> list[Note]:
    """In a formula, / * ** and - combine terms. Refuse those that can only be meant as arithmetic, and note others."""
    if not hasattr(node, "operator"):
        return []
    symbol, words = node.operator.symbol, [None if hasattr(one, "operator") else str(one) for one in node.args]
    numbers = [word is not None and bool(re.fullmatch(r"[\d.]+(e\d+)?", word)) for word in words]
    if symbol == "**":
        mistaken = words[0] is not None
    elif symbol == "-":
        mistaken = words[0] == "1" or (numbers[-1] and words[-1] not in ("0", "1"))
    else:
        mistaken = (symbol in ("/", "*") and any(numbers)) or (
            symbol in ("*", ":") and words[0] is not None and words[0] == words[1]
        )
    if mistaken:
        example = (
            "I(v - 273)" if None in words or len(words) < 2 else f"I({words[0]}{symbol.replace(':', '*')}{words[1]})"
        )
        raise ValueError(
            f"there {symbol} combines terms, and does no arithmetic: write that within I(), as in {example}"
        )
    notes = [note for one in node.args for note in _on_arithmetic(one, factors)]
    if symbol == "/" and words[0] is not None and words[0] not in factors and not words[0].startswith("C("):
        nested = f"in a formula, {words[0]}/{words[1] or '...'} means the first and its product with the second"
        notes.append(Note("formula", nested, "for their ratio, write it within I()"))
    if symbol == "-" and words[-1] is not None and not numbers[-1]:
        notes.append(
            Note("formula", f"in a formula, -{words[-1]} leaves that term out", "to subtract it, write I(a - b)")
        )
    return notes


@contextlib.contextmanager
def _explained(what: str) -> Iterator[None]:
    """A formula is code, and may raise anything."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"{what}: {str(error).strip().partition(chr(10))[0]}") from None


def _matrix(recipe: Any, data: Any) -> tuple[np.ndarray, Any]:
    import formulaic
    import pandas

    with _explained("cannot apply the formula"), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
        matrix = recipe.get_model_matrix(pandas.DataFrame(data), context=_FUNCTIONS, na_action="raise")
        return np.asarray(matrix, float)[:, 1:], matrix.model_spec


def _with_statistics_fixed(formula: Any, frame: Any) -> Any:
    """The formula with the value of each statistic of the data, such as v.mean(), written in its place."""
    from formulaic import SimpleFormula
    from formulaic.parser.types import Factor, Term
    from formulaic.transforms import TRANSFORMS

    names = {**TRANSFORMS, **_FUNCTIONS, **{name: frame[name] for name in frame}}

    class Fixer(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            with contextlib.suppress(Exception), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if isinstance(value := eval(ast.unparse(node), names), int | float | np.number):
                    return ast.parse(f"({np.asarray(value).item()!r})", mode="eval").body
            return self.generic_visit(node)

    def fixed(factor: Any) -> Any:
        if factor.eval_method.value != "python":
            return factor
        return Factor(ast.unparse(Fixer().visit(ast.parse(factor.expr, mode="eval"))), eval_method="python")

    return SimpleFormula([Term(map(fixed, term.factors)) for term in formula], _ordering="none")

"""A user's function, with its powers and logarithms evaluated in a safer and faster way.

The natural way to write a robust weight is `pdf ** alpha`. For a far outlier the density underflows to 0, where the
derivative of a power is infinite, and the whole gradient becomes NaN. So the function is traced, and every value of the
form factor * exp(exponent) is remembered as such. Its power is then exp(alpha * (exponent + log factor)). That also
replaces XLA's pow and log, each of which makes a library call for every value on a CPU.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from . import special
from .types import Array, PyTree, Scalar

T = TypeVar("T")

_LARGEST_EXPONENT = 650.0
"""exp of it is 1e282, which leaves room for the factors that two derivatives bring."""


class _Exponential(NamedTuple):
    factor: Scalar | None
    """None for 1."""
    exponent: Array

    def times(self, other: "_Exponential | Scalar", sign: int) -> "_Exponential":
        """The product, or with sign -1 the quotient."""
        factor, exponent = other if isinstance(other, _Exponential) else (other, None)
        exponent = self.exponent if exponent is None else self.exponent + sign * exponent
        if factor is None:
            return _Exponential(self.factor, exponent)
        own = 1.0 if self.factor is None else self.factor
        return _Exponential(own * factor if sign > 0 else own / factor, exponent)

    def log(self) -> Array:
        return self.exponent if self.factor is None else self.exponent + special.log(jnp.asarray(self.factor))

    def power(self, power: Scalar) -> "_Exponential":
        if self.factor is None:
            return _Exponential(None, power * self.exponent)
        # A factor that is not positive has no logarithm, and keeps the ordinary rules.
        positive = self.factor > 0
        rest = jnp.where(positive, 1.0, self.factor) ** power
        return _Exponential(rest, power * (self.exponent + special.log(jnp.where(positive, self.factor, 1.0))))


def in_logs(function: Callable[..., T], *arguments: PyTree, saturate: bool = False) -> T:
    """function(*arguments). With `saturate`, exp stops growing short of an overflow, so that 0 times it is still 0."""
    # JAX would reuse its trace of the same function, even if a constant that it reads has changed.
    traced, shapes = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*arguments)
    results = _Interpreter(saturate).run(traced, [_Value(leaf) for leaf in jax.tree.leaves(arguments)])
    return jax.tree.unflatten(jax.tree.structure(shapes), [result.plain for result in results])


def probability_in_logs(function: Callable[..., Array], *arguments: PyTree, is_log: bool) -> Array:
    """The logarithm of a probability that a function gives, or gives the logarithm of. It is -inf at 0 and below.

    Each 1 - s in the function keeps its digits, however small s is. So a distribution function that is written as
    (1 - exp(-u)) ** a still gives the far upper tail.
    """
    traced = jax.make_jaxpr(lambda *a: function(*a))(*arguments)
    (result,) = _Interpreter(False, complements=True).run(traced, [*map(_Value, jax.tree.leaves(arguments))])
    if is_log:
        return result.plain
    factor, exponent = result.form or (result.plain, 0.0)
    if factor is None:
        return jnp.asarray(exponent)
    return jnp.where(factor <= 0, -jnp.inf, exponent + special.log(jnp.where(factor <= 0, 1.0, factor)))


class _Value(NamedTuple):
    plain: Array
    form: _Exponential | None = None


@dataclass(frozen=True)
class _Interpreter:
    saturate: bool
    complements: bool = False
    """Whether 1 - s and expm1(s) are also remembered by their logarithms."""

    def run(self, closed: core.ClosedJaxpr, arguments: Sequence[_Value]) -> list[_Value]:
        program = closed.jaxpr
        known = dict(zip([*program.constvars, *program.invars], [*map(_Value, closed.consts), *arguments]))

        def read(atom: core.Var | core.Literal) -> _Value:
            return _Value(atom.val) if isinstance(atom, core.Literal) else known[atom]

        for step in program.eqns:
            known.update(zip(step.outvars, self.apply(step, [*map(read, step.invars)])))
        return [*map(read, program.outvars)]

    def apply(self, step: core.JaxprEqn, inputs: list[_Value]) -> list[_Value]:
        name, plain = step.primitive.name, [value.plain for value in inputs]
        if name == "jit" and (any(value.form for value in inputs) or step.params["name"] == "expm1"):
            return self.run(step.params["jaxpr"], inputs)
        real = all(getattr(atom.aval, "dtype", None) == np.float64 for atom in (*step.invars, *step.outvars))
        first = inputs[0].form if inputs and real else None
        if name == "exp" and real:
            return [self.evaluated(_Exponential(None, plain[0]))]
        if name == "log" and real:
            return [_Value(special.log(plain[0]) if first is None else first.log())]
        if name == "expm1" and real:
            value = special.expm1(plain[0])
            return [_Value(value, _complement(jnp.exp(plain[0]), -value).times(-1.0, 1) if self.complements else None)]
        if name == "sub" and real and self.complements and _is_one(step.invars[0]):
            factor, exponent = inputs[1].form or (0.0, plain[1])
            value = -special.expm1(exponent) if factor is None else 1 - plain[1]
            return [_Value(value, _complement(plain[1], value))]
        if name in ("pow", "sqrt") and first is not None:
            return [self.evaluated(first.power(plain[1] if name == "pow" else 0.5))]
        if name == "integer_pow" and first is not None and self.complements:
            power = step.params["y"]
            form = _Exponential(None if first.factor is None else first.factor**power, power * first.exponent)
            return [_Value(plain[0] ** power, form)]
        with step.ctx.manager:
            results = step.primitive.bind(*plain, **step.primitive.get_bind_params(step.params))
        if step.primitive.multiple_results:
            return [*map(_Value, results)]
        return [_Value(results, _form_of(name, inputs, results) if real else None)]

    def evaluated(self, form: _Exponential) -> _Value:
        exponent = form.exponent
        if self.saturate:
            exponent = jnp.where(exponent > _LARGEST_EXPONENT, _LARGEST_EXPONENT, exponent)
        return _Value(jnp.exp(exponent) if form.factor is None else form.factor * jnp.exp(exponent), form)


def _is_one(atom: core.Var | core.Literal) -> bool:
    return isinstance(atom, core.Literal) and bool(np.all(atom.val == 1))


def _complement(value: Array, difference: Array) -> _Exponential:
    """1 - value, as its sign and the logarithm of its size, given that difference as accurately as it is known."""
    small, size = jnp.abs(value) < 0.5, jnp.abs(difference)
    logarithm = special.log(jnp.where(small | (size == 0), 1.0, size)) + special.log1p(-jnp.where(small, value, 0))
    return _Exponential(jnp.sign(difference), logarithm)


def _form_of(name: str, inputs: Sequence[_Value], result: Array) -> _Exponential | None:
    """The result of an operation as factor * exp(exponent), if that follows from the forms of its inputs."""
    if name == "convert_element_type" or (name == "reshape" and np.ndim(inputs[0].plain) == np.ndim(result) == 0):
        return inputs[0].form
    if name == "neg":
        return None if inputs[0].form is None else inputs[0].form.times(-1.0, 1)
    if name not in ("mul", "div"):
        return None
    (left, right), sign = inputs, 1 if name == "mul" else -1
    if left.form is not None:
        return left.form.times(right.form or right.plain, sign)
    return None if right.form is None else _Exponential(left.plain, jnp.zeros(())).times(right.form, sign)

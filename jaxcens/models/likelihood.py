"""What is seen of a unit, and its log-likelihood under a law.

A failure contributes log f(y), a survivor log S(y), and a unit that failed within (a, b] log(F(b) - F(a)). One that
came under observation at e has log S(e) taken off, or log(F(r) - F(e)) if it also had to fail by r to be seen. A known
cause adds the logarithm of its share of the failures there.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from ..numerics.checks import as_floats, namespace
from ..numerics.limits import FAR_RESIDUAL
from ..numerics.pytree import assign, is_traced, pytree, replace, static
from ..numerics.quadrature import legendre
from ..numerics.special import log1mexp
from ..numerics.types import Array, ArrayLike, Scalar
from .conditional import Nodes, nodes_within
from .distribution import Distribution, TimeScale

_UNDERFLOW = 750
"""exp(-750) is zero in float64."""
_LOG_HALF = -0.7
"""About log(1/2). Past the median, a difference of survival probabilities is more accurate than one of F."""
_NARROW = 0.01
"""An interval over which a log-probability changes by less loses digits in a difference, so it is integrated."""


@pytree
class Unit:
    """What was seen of one unit, on the scale of the times. The function of an `Objective` or `Equation` gets these.

    Args:
        time: when it failed or was last seen working; the lower end, if it failed within an interval.
        event: whether it failed exactly then.
        upper: the time by which it had failed. By default `time` for a failure, and inf for a survivor.
        entry: when it came under observation; -inf if it was watched from the start.
        x: its vector of covariates, or None. Any offset and covariates of sigma come at its end.
        right_limit: for right truncation, the time by which it had to fail to be seen at all; or None.
        cause: the number of its cause of failure, from 1, or 0 for a survivor; or None.

    >>> law = jc.Exponential().at([0.0])
    >>> round(float(law.loglik(jc.Unit(3.0, event=False, entry=1.0))), 9)  # it survived for 2 mean lives
    -2.0
    """

    time: Array
    event: Array
    upper: Array
    entry: Array
    x: Array | None
    may_be_interval: bool = static(repr=False)
    may_be_truncated: bool = static(repr=False)
    right_limit: Array | None = None
    cause: Array | None = None

    def __init__(
        self,
        time: ArrayLike,
        event: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        x: ArrayLike | None = None,
        *,
        right_limit: ArrayLike | None = None,
        cause: ArrayLike | None = None,
    ) -> None:
        assign(self, right_limit=None if right_limit is None else as_floats(right_limit, "right_limit"))
        assign(self, cause=None if cause is None else as_floats(cause, "cause"))
        assign(self, may_be_interval=upper is not None, may_be_truncated=entry is not None)
        time, end = as_floats(time, "time"), None if upper is None else as_floats(upper, "upper")
        xp = namespace(time, event, end)
        failed = xp.asarray((True if end is None else time == end) if event is None else event, bool)
        end = xp.where(failed, time, np.inf) if end is None else end
        start = np.full(time.shape, -np.inf) if entry is None else as_floats(entry, "entry")
        assign(self, time=time, event=failed, upper=end, entry=start, x=None if x is None else as_floats(x, "x"))

    def failed_at(self, time: ArrayLike) -> "Unit":
        """A unit with the same covariates that was watched from the start, and failed at this time."""
        return Unit(time, x=self.x)


@pytree
class Observed:
    """Units on the scale of g(T), with nothing infinite left in them. The fields that no unit needs are None."""

    y: Array
    """g(time): the failure, the lower end, or the upper end of a left-censored unit."""
    event: Array
    usable: Array
    """Whether the row holds real values that say something about the lifetime."""
    left: Array | None
    width: Array | None
    """The width of the interval, for units that have one; otherwise 0."""
    entry: Array | None
    truncated: Array | None
    complete: bool = static()
    """Whether every unit is known in advance to have failed, which spares the survival function."""
    window: "Observed | None"
    """Under right truncation, the interval in which each unit had to fail to be seen. It takes the place of `entry`."""
    cause: Array | None

    @staticmethod
    def of_times(
        model: TimeScale,
        time: Array,
        event: Array,
        end: Array | None,
        entry: Array | None,
        right_limit: Array | None = None,
        cause: Array | None = None,
    ) -> "Observed":
        window = None
        if right_limit is not None:
            start = jnp.broadcast_to(-jnp.inf if entry is None else entry, time.shape)
            window = Observed.of_times(model, start, jnp.zeros(time.shape, bool), right_limit, None)
            end, entry = jnp.where(event, time, right_limit if end is None else jnp.minimum(end, right_limit)), None
        y, usable = finite_transform(model, time)
        left = width = truncated = None
        if end is not None:
            upper, bounded = finite_transform(model, end)
            left, within = bounded & ~usable, bounded & usable & (end > time)
            width = jnp.where(within, upper - y, 0)
            if model.log_time:  # close ends would lose their digits, or all of the width, in a difference of logs
                close = within & (width < 1)
                start = jnp.where(close, time, 1.0)
                width = jnp.where(close, jnp.log1p((jnp.where(close, end, 1.0) - start) / start), width)
            y, usable = jnp.where(left, upper, y), usable | left
        if entry is not None:
            entry, truncated = finite_transform(model, entry)
            entry = jnp.where(truncated, entry, y)
        complete = end is None and not is_traced(event) and bool(np.all(event))
        return Observed(y, event & usable, usable, left, width, entry, truncated, complete, window, cause)

    @staticmethod
    def exact(y: Array, event: Array, cause: Array | None = None) -> "Observed":
        """Failures and survivors at finite values of g(T)."""
        return Observed(y, event, jnp.ones(y.shape, bool), None, None, None, None, False, None, cause)

    def ends(self) -> tuple[Array, Array]:
        """The interval of g(T) that each unit lies in, with infinite open ends."""
        if self.left is None or self.width is None:
            return self.y, jnp.where(self.event, self.y, jnp.inf)
        return jnp.where(self.left, -jnp.inf, self.y), jnp.where(self.ended, self.y + self.width, jnp.inf)

    def seen_within(self) -> tuple[Array, Array] | None:
        """The interval that each unit had to lie in to be seen at all; None if there is no truncation."""
        if self.window is not None:
            lower, upper = self.window.ends()
            return jnp.where(self.window.usable, lower, -jnp.inf), upper
        if self.entry is None or self.truncated is None:
            return None
        return jnp.where(self.truncated, self.entry, -jnp.inf), jnp.full(self.y.shape, jnp.inf)

    @property
    def simple(self) -> bool:
        """Whether there is right censoring at most."""
        return self.left is None and self.entry is None

    @property
    def ended(self) -> Array:
        """The units known to have failed, exactly or not."""
        if self.left is None or self.width is None:
            return self.event
        return self.event | self.left | (self.width > 0)

    def standardised(self, location: Scalar, scale: Scalar) -> Self:
        factor = 1 / scale
        width = None if self.width is None else self.width * factor
        entry = None if self.entry is None else (self.entry - location) * factor
        window = None if self.window is None else self.window.standardised(location, scale)
        return replace(self, y=(self.y - location) * factor, width=width, entry=entry, window=window)

    def clip_unweighted(self, weight: Array) -> Self:
        """Clip the standardised rows that have no weight, since 0 times an overflow is NaN."""

        def clipped(values: Array | None) -> Array | None:
            if values is None:
                return None
            return jnp.where(weight != 0, values, jnp.clip(values, -FAR_RESIDUAL, FAR_RESIDUAL))

        window = None if self.window is None else self.window.clip_unweighted(weight * self.window.usable)
        return replace(self, y=clipped(self.y), width=clipped(self.width), entry=clipped(self.entry), window=window)

    def log_jacobian(self, model: TimeScale) -> Array:
        """What turns each row's log-likelihood of g(T) into that of T."""
        return jnp.where(self.event & model.log_time, -self.y, 0.0)

    def loglik(self, law: Distribution) -> Array:
        """The log-likelihood of g(T) for one unit in each row."""
        guarded = not law.knows_its_support()

        def logsf(y: Array) -> Array:
            value = law.logsf(y)
            return jnp.where(value > 0, 0, value) if guarded else value  # a formula may go on below the support

        if self.complete:
            value = law.logpdf(self.y)
        elif self.left is None or self.width is None:
            value = jnp.where(self.event, law.logpdf(_only(self.event, self.y)), logsf(self.y))
        elif guarded:
            value = self._within_support(law, self.left, self.width)
        else:
            value = self._with_intervals(law, self.left, self.width)
        if self.entry is not None and self.truncated is not None:
            value = value - jnp.where(self.truncated, logsf(self.entry), 0)
        if self.window is not None:
            value = value - jnp.where(self.window.usable, self.window.loglik(law), 0)
        return value if self.cause is None else value + self._log_share_of_cause(law, self.cause)

    def _log_share_of_cause(self, law: Distribution, cause: Array) -> Array:
        """The chance that a unit that failed when it did failed from its own cause."""
        y, width = self.y[None], jnp.ones(())
        if self.left is not None:
            nodes = Nodes(*(jnp.moveaxis(part, -1, 0) for part in nodes_within(law, *self.ends())))
            y, width = jnp.where(self.event, self.y, nodes.y), jnp.where(self.event, 1.0, nodes.width)
        joint = law.log_joint(_only(cause > 0, y)) + jnp.log(width)
        own = jnp.sum(jnp.where(is_cause(len(joint), jnp.maximum(cause, 1)[None]), joint, 0), 0)
        return jnp.where(cause > 0, logsumexp(own, 0) - logsumexp(joint, (0, 1)), 0)

    def _within_support(self, law: Distribution, left: Array, width: Array) -> Array:
        """`_with_intervals`, with each end that lies beyond the support taken as open."""
        fixed, ends = lax.stop_gradient((law, jnp.stack([self.y, self.y + width])))
        inside, logsf = fixed.interior(), fixed.logsf(ends)
        outside = ~((logsf < 0) & (logsf > -jnp.inf))
        below, above = outside & (ends < inside), outside & (ends >= inside)
        open_below, open_above = left | below[0], ~self.ended | above[1]
        impossible = (above[0] & ~left) | (below[1] & self.ended)
        y = jnp.where(outside[0], jnp.where(outside[1], inside, self.y + width), self.y)
        left, width = open_below & ~open_above, jnp.where(open_below | open_above, 0, width)
        value = replace(self, y=y)._with_intervals(law, left, width)
        return jnp.where(impossible, -jnp.inf, jnp.where(open_below & open_above, 0, value))

    def _with_intervals(self, law: Distribution, left: Array, width: Array) -> Array:
        # Each of the law's functions is called once, on stacked points, to keep the compiled code small.
        y, bounded = self.y, width > 0
        start, end = law.logsf(lax.stop_gradient(jnp.stack([y, y + width])))
        far = end < start - _UNDERFLOW  # as good as open, and the far end might overflow
        ends = jnp.stack([y, jnp.where(far, y, y + width)])
        # The mass is a difference, taken in the tail where it is accurate, unless the interval is narrow.
        upper = (start < _LOG_HALF) | far
        logsf = law.logsf(_only(jnp.where(bounded, upper, ~left), ends))
        logcdf = law.logcdf(_only(left | (bounded & ~upper), ends))
        outer = jnp.where(upper, logsf[0], logcdf[1])
        drop = jnp.where(far, -_UNDERFLOW, jnp.where(upper, logsf[1], logcdf[0]) - outer)
        narrow = drop > -_NARROW
        nodes, weights = legendre(3)
        nodes, weights = (part.reshape(-1, *[1] * y.ndim) for part in (np.append(0, nodes), weights))
        span = jnp.where(narrow, width, 0)
        logpdf = law.logpdf(_only(self.event | (bounded & narrow), y + nodes * span))
        integral = jnp.where(span > 0, span, 1) * jnp.sum(
            weights * jnp.exp(jnp.where(narrow, logpdf[1:] - logpdf[0], 0)), 0
        )
        mass = jnp.where(narrow, logpdf[0] + jnp.log(integral), outer + log1mexp(jnp.where(narrow, -1.0, drop)))
        return jnp.where(self.event, logpdf[0], jnp.where(left, logcdf[0], jnp.where(bounded, mass, logsf[0])))


def is_cause(causes: int, cause: Array) -> Array:
    """Along a new first axis, whether each of the causes is the one with this number."""
    return np.arange(1, causes + 1).reshape(-1, *[1] * cause.ndim) == cause


def finite_transform(model: TimeScale, time: Array) -> tuple[Array, Array]:
    """g(time), with a harmless value where that would be infinite or undefined; and where it is real."""
    finite = (time > (0 if model.log_time else -jnp.inf)) & (time < jnp.inf)
    return model.transform(jnp.where(finite, time, 1.0)), finite


def _only(used: Array, values: Array) -> Array:
    """The values, with derivatives only where they are used. An overflow elsewhere would make all of them NaN."""
    return jnp.where(used, values, lax.stop_gradient(values))

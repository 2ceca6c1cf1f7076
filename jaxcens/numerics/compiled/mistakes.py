"""Plain messages for the usual mistakes in a user's own function."""

import contextlib
from collections.abc import Iterator

import jax

try:
    from jax._src.config import check_static_indices as _checking_indices
except ImportError:  # JAX has no public way to set this for one thread. A test tells if a release lacks it.
    _checking_indices = contextlib.nullcontext  # type: ignore[assignment]

_NOT_JAX = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


class MissingEntry(ValueError, IndexError):
    """A user's function read past the end of an array, where JAX would have given it the last entry."""


@contextlib.contextmanager
def explaining_mistakes(what: str) -> Iterator[None]:
    """Turn the usual errors from tracing a user's function into plain messages, which call the function `what`.

    JAX would report these mistakes from deep inside a solver, or not at all.
    """
    try:
        with _checking_indices(True):
            yield
    except _NOT_JAX as error:
        raise ValueError(
            f"the {what} must be written in JAX: use jax.numpy in place of NumPy, SciPy and math, and jnp.where "
            "in place of `if` and of masks"
        ) from error
    except TypeError as error:
        if "'NoneType' object is not subscriptable" not in str(error):
            raise
        raise MissingEntry(f"the {what} reads an entry of None: if that is x, the sample has no covariates") from error
    except MissingEntry:
        raise
    except IndexError as error:
        raise MissingEntry(
            f"the {what} reads an entry that does not exist ({error}). Check that x has every column that it uses, "
            "counting from 0, and that there is a start for every coefficient"
        ) from error

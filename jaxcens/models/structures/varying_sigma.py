"""`VaryingSigma`, a name for a model whose sigma depends on a sample's `x_sigma`."""

from abc import ABCMeta
from collections.abc import Sequence

from ..linked import LinkedModel
from ..model import Model


class _ByPredictor(ABCMeta):
    def __instancecheck__(cls, model: object) -> bool:
        return isinstance(model, LinkedModel) and bool(model.sigma_names)


class VaryingSigma(Model, metaclass=_ByPredictor):
    """A model whose log sigma is linear in a sample's `x_sigma`. `fit` makes it for such a sample.

    `sigma` is then the value at x_sigma = 0, and each slope is a shape, named as in "log sigma: stress". The same
    model in other parameters is `given(shape=...)`, which takes its columns from x.

    Args:
        base: a model with a link and a free sigma.
        names: of the covariates of log sigma.

    >>> law = jc.VaryingSigma(jc.Normal(), ["wet"]).at([0.0], 2.0, **{"log sigma: wet": np.log(3)})
    >>> round(float(law.cdf(6.0, x_sigma=1)), 4)  # Phi(6 / 6)
    0.8413
    """

    base: LinkedModel
    names: tuple[str, ...]

    def __new__(cls, base: LinkedModel, names: Sequence[str]) -> Model:  # type: ignore[misc]
        if not (isinstance(base, LinkedModel) and base.free_sigma):
            raise ValueError(
                f"VaryingSigma needs a model with a link and a free sigma, such as jc.Weibull(); got {base!r}"
            )
        return base.with_sigma_covariates(names)

"""The engine, which knows no estimator but the MLE.

- `fit`: the host layer, which validates, pads, batches and warns. `loglik`: the log-likelihood at given parameters.
- `uneven`: samples of very different sizes, in several batches.
- `kernel`: the fit of one sample, as a pure and differentiable function.
- `estimator`: what an estimator must say about itself. `mle`: the default one.
- `observations`: a sample on the scale of g(T). `problems`: a model and a sample, as an estimator sees them.
- `solvers`: the minimum of any objective, and the root of any equation.
- `constrained`: the maximum of the likelihood at given values of a quantity.
- `functional`: an estimator at a population.
- `diagnosis`: the row at which the fit of a user's function failed.
- `result`, `status` and `cautions`: what a fit gives back.
"""

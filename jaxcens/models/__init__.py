"""How lifetimes are distributed. Only this package knows where a parameter stands in theta.

- `model`: the base of all models. `law`: a model at given parameters.
- `layout`: the named blocks of a model's parameters. `coordinates`: the rescaled parameters that solvers work in.
- `distribution`: the law of g(T) for given covariates. `error_laws`: the standard laws of the error Z.
- `links`: how a location depends on covariates. `linked`: the models that have a link.
- `families`: the location-scale families. `shapes`: those with a shape or a threshold. `custom`: from one function.
- `structures`: models that are made of other models. `registry`: their names.
- `likelihood`: what is seen of a unit, and its log-likelihood. `conditional`: quadrature over the times it may have.
"""

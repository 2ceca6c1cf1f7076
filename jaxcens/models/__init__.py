"""How lifetimes are distributed. Only this package knows where a parameter stands in theta.

- `model`: the base of all models, and their laws. `law`: the functions of a law.
- `layout`: the named blocks of a model's parameters. `coordinates`: the rescaled parameters that solvers work in.
- `distribution`: the law of g(T) for given covariates. `error_laws`: the standard laws of the error Z.
- `predictors`: what gives each unit its value of a parameter. `linked`: the families whose location follows a link.
- `families`: the location-scale families. `shapes`: those with a shape. `custom`: a family from one function.
- `structures`: models that are made of other models. `registry`: the names of the families.
- `likelihood`: what is seen of a unit, and its log-likelihood. `conditional`: quadrature over the times it may have.
"""

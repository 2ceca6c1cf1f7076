"""The estimators. A new one goes here, and into `registry` if the command and study files should have it.

- `custom`: from a user's objective or equation, for any model.
- `divergence`: the density power divergence, which is robust for any model.
- `m`: M-estimators on residuals.
- `trimmed`: estimators that trim or flag outlying units.
- `ordered`: estimators built on the ordered failures of one sample.
- `registry`: their names. `problem`: an import path that users' subclasses rely on.
"""

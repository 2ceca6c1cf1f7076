"""`python -m jaxcens` is the `jaxcens` command."""

from .cli import console

raise SystemExit(console())

"""`python -m jaxcens` is the `jaxcens` command."""

from .cli import main

raise SystemExit(main())

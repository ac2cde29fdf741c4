"""`python -m relframe` is the `relframe` command."""

from .cli import main

raise SystemExit(main())

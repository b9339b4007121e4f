"""The command as a module, which is how the page runs it."""

from prwv_infer.cli import main

raise SystemExit(main())

"""The page in the browser. It writes a sample sheet and a command, runs that command, and shows its report."""

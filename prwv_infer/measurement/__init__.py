"""What is measured from an experiment's tracks with no model, and what in them may spoil it."""

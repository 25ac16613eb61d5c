"""Learning: parameter control and task choice."""

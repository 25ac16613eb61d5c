"""Running and judging policies."""

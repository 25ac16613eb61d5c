"""Studies as data: what to fly, what the paper found, and how the two compare."""

"""Making a scenario from point files, and putting flown routes back on the map."""

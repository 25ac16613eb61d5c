"""Watching one mission: as a page, as a GIF, or as routes to lay over a map."""

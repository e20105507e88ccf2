"""One reader for every way a table comes in."""

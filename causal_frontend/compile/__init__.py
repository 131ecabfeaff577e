"""A query against what is known, as the problems that the engine takes."""

"""How the bounds move with a number in an assumption, and where a conclusion gives way."""

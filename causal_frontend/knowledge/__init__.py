"""From data and assumptions to constraints."""

"""Words and pages about an answer."""

"""The ends of an interval, as expressions in the probabilities that a study measures."""

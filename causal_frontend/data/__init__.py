"""The tables of a study: their rows, their columns' kinds, and their factorisation."""

"""Nuisance models, influence functions and large-sample intervals."""

"""Estimates from rows: covariates, numeric outcomes and large-sample intervals."""

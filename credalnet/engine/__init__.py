"""The one problem form, its simplifications, and the solvers that take it."""

"""The compiled kernel: junction trees, the search on them, and 2U. Its C++ is in `source`."""

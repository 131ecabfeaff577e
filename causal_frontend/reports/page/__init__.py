"""A study and its answers as one HTML page, which loads nothing and runs nothing."""

"""What the two commands share: their options, the terminal, and the files that they write."""

"""Text to terms: graphs, queries and assumptions."""

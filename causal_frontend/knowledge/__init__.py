"""The one study, and the constraints that its data and assumptions put on each component."""

"""To the engine's problem, and from its solution back to a model."""

"""Features from a formula, as formulaic reads it."""

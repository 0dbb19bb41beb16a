"""Finding a design that meets the constraints, or proving that none does."""

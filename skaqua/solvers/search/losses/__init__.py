"""The search for a design with a low loss, which has no relaxation to start from."""

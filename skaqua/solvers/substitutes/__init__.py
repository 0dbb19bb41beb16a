"""What a selection loses without each of its points, and which other point best takes its place."""

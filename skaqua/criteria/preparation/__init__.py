"""What a criterion can ask of a table, and what it hands back beside its goal."""

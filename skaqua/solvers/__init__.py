"""The algorithms, one to a file. `dispatch` runs them and `auto` is the AQuA loop."""

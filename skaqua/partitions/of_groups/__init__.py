"""Parts that keep groups whole, evened out by swaps."""

"""The training criterion's loss: pilot models, what they say of each row, and the weights."""

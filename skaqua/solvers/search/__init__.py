"""The integer steps: rounding, repair, and the searches that improve a design."""

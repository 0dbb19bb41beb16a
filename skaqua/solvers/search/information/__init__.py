"""The integer steps for an information criterion, from rounding to the last improvement."""

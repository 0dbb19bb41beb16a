"""From the measurements on a probability sample to an interval."""

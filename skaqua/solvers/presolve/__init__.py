"""Making a problem ready to solve: scanning, whitening and merging."""

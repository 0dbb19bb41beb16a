"""The scikit-learn classes: thin layers over `tables` and `solvers`."""

"""Problems, criteria, the quadratic model and results. Imports nothing else of skaqua."""

"""Parts of single rows: a quota for each class, filled by dealing out cells of neighbours."""

"""The passes that turn a table, its y and any reference into a `Dataset`."""

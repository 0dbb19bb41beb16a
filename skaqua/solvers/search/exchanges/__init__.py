"""The exchanges that every search shares: what they gain, which are allowed, and their drivers."""

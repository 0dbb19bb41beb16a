"""The methods: each is a way from the relaxation to an integer design."""

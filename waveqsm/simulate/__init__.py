"""A virtual head in a virtual scanner."""

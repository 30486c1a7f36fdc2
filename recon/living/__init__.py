"""What a living subject changes from line to line: the field, and the head's position."""

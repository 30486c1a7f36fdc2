"""The types that stages exchange, and the errors that they raise."""

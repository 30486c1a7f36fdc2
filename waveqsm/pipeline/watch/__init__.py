"""A folder into which a scanner exports, watched with nobody there."""

"""Figures, and the HTML page that shows them beside what qc found."""

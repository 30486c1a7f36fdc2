"""What runs beside the scanner with nobody there: the watch folder and the PACS outbox."""

"""Every file format and vendor quirk."""

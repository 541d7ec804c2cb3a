"""Questions about a scan or an image."""

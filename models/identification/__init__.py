"""Modal identification from ambient vibration records."""

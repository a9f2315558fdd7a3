"""Commands that analyse or make recordings, with no service running."""

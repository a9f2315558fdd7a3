"""Commands that run a site and look after what it holds."""

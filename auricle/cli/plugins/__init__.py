"""Commands that make, train and measure plugins."""

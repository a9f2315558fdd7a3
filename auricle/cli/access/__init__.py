"""Commands that say who may come in."""

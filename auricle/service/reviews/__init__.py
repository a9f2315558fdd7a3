"""Readers' edits and signatures: storing them, and giving a result as they leave it."""

"""What was erased, so that it is not fetched again."""

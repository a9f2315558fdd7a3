"""What is deleted for good: signals after a set time, and all that is held on a person."""

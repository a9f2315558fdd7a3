"""What the reading station draws. Its script is in `static/reading`."""

"""The results of an analysis, as the bodies of Observations."""

"""The ways in: a password, single sign-on, a launch from a chart, and a reason for a restricted result."""

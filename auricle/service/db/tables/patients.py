"""Patients' own accounts and recordings."""

"""The ways in which Auricle learns of a new or changed ECG."""

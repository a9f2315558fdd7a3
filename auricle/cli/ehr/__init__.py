"""Commands that connect an EHR."""

"""A reader's edits and signature, as an overlay: the machine's Analysis never changes."""

"""A reader's own notebook, which ``vrdp run`` and ``vrdp sweep`` take in place of a chapter."""

"""The least change to a schedule that clears its findings."""

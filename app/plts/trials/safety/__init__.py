"""Watching over volunteers: holds, safety by arm, and deviations from the protocol."""

"""Proof that a trial's records are as they were written, and that each allocation was due."""

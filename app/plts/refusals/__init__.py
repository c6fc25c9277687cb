"""The service's coded refusals and warnings, by subject. A member's name is its code."""

"""The use cases of a trial: the only code that writes records."""

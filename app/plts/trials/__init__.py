"""The use cases of a trial: all that a role may do, with the rules that it must keep."""

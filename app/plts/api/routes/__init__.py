"""The routes, by subject. Each only translates HTTP for a use case."""

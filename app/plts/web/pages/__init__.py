"""The pages, by subject. Each only translates forms for a use case."""

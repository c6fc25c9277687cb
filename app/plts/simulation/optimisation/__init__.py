"""`plts optimise`: the search for the design with the fewest infections."""

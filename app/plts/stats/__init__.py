"""Pure statistics on arrays with optional leading replicate axes."""

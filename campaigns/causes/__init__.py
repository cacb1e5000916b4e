"""Plants causes in made-up weeks, and counts how often the yield report names them."""

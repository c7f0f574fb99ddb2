"""The catalogue: what the seller sells and on which terms, as a file or through the admin."""

"""What the tests drive the shop with."""

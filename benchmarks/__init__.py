"""Speed, memory and fault runs that are too long or too noisy for the test suite."""

"""The message catalogues, and the Babel steps behind `make translations`."""

"""Pure functions and values: no Flask, no database, no clock."""

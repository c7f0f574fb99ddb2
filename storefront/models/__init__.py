"""Tables and their constraints, a module a topic. Workflows live in `services`."""

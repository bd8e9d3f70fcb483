"""Our own commands. Each is a function of its own name, in a module of that name."""

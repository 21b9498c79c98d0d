"""Elementary functions, derivative rules, random numbers and two primitives."""

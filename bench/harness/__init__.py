"""How to time a program, estimate one for an absent device, and publish a table."""

"""XLA's habits: how to arrange a kernel's loops for each compiler. No value depends on them."""

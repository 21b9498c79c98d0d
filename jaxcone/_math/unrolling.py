"""How much of a recurrence XLA can compile in reasonable time."""

# XLA's CPU compiler copies each step of a written-out recurrence into every loop that reads it, and
# each derivative doubles the readers. These limits are measured: with 15 steps written out, a
# second derivative took ten times as long to compile as a loop does.
_STEPS_BY_DERIVATIVE = 16, 5


def unroll_for_derivative(order: int) -> int:
    """How many steps to write out in a derivative of this order."""
    return _STEPS_BY_DERIVATIVE[order] if order < len(_STEPS_BY_DERIVATIVE) else 1

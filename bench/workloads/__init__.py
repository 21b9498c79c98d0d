"""What is measured, each beside the plain lines that it is held to."""

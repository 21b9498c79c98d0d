"""The parts of `device.py`: the tests that it picks, the race that it runs, and its report."""

"""The benchmark: running a suite, scoring the outcomes, and setting results side by side."""

"""What the self-check and the grader share. It holds no solution."""

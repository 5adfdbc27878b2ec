"""Learners, their networks and their run folders. `agents` trains them, and is public."""

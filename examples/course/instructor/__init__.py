"""Building the students' copy and grading. Students get none of this."""

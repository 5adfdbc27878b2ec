"""What a network is: its fields and options, the scenarios, and the files that describe one."""

"""What is made of a flight afterwards: its report and its notes."""

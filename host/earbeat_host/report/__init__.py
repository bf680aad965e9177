"""What is made of a recording after the exercise."""

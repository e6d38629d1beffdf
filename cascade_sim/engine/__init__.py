"""Pack a case into arrays, step them, label the result."""

"""Many runs, on many processes or machines, into one table."""

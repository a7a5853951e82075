"""Save a loop as plain data, and open the files of every release."""

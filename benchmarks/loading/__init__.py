"""Users' code: import it, tell it from libraries, and send it to a worker."""

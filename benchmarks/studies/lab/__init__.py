"""The lab's loop on mock chips, whose physics is their own."""

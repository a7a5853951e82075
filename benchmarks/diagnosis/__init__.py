"""What a record of detection events shows."""

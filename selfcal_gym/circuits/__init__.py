"""Circuit-level devices on Stim. Nothing here knows of Gymnasium."""

"""Keep the chip from harm: by bad controls, costly probes, bursts and broken detectors."""

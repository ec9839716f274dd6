"""The timed jobs of scripts/benchmark."""

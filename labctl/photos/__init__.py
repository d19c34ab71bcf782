"""A run's photos: taking them with cameras, attaching them, and finding their place in the test."""

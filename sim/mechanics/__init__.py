"""What moves: the actuators with their controllers, and the specimen."""

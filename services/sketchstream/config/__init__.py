"""Where Kafka and Redis are and how to log in to them, from flags and the environment."""

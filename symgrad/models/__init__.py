"""Static models and processes: what a user declared, reduced to scalar inputs."""

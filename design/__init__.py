"""Design methods, tuning and model fitting. Each returns a diagram or a plant."""

"""Read and check a job, and build from it the objects that a method needs."""

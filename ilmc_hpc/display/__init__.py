"""Text for people: progress while a job runs, and tables of its points."""

"""What every room leans on: threads, random streams, progress, escaping and safe writes."""

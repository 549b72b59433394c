"""The practicals, as a folder that a teacher can hand out."""

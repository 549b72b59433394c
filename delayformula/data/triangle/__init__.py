"""The reporting triangle: calendar, groups, reports and cells. Knows nothing of files or models."""

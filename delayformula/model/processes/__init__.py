"""What a model may have beside the triangle. Each has its left sides, and its effect on the answer."""

"""The learned forecaster: whole paths that go on from each draw of the totals."""

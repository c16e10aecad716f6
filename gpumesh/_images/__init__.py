"""The caller's arrays and pictures, seen as the batches that backends take."""

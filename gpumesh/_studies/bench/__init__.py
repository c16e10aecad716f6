"""The acceptance test and speed study: check every kernel and the streams, then time backends and peers."""

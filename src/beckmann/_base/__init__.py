"""Helpers that know nothing of transport: arrays, batches, argument checks and the host."""

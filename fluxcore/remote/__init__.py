"""Reaching anything that may be on another machine: its settings, timeouts and retries."""

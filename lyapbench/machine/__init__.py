"""Threads, memory limits and ranks."""

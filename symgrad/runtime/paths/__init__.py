"""Paths of a process, their branches and replays, and steady states."""

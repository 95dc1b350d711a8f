"""The typed program, the passes over it, and printing it."""

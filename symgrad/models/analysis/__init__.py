"""What can be proved about a model, and so which terms may be dropped."""

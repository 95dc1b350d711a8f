"""`verify` and `check`, and the references that they judge by."""

"""What stops the interpreter."""


class BeyondReference(Exception):
    """The reference cannot compute this, which says nothing against what it checks."""


class OutsideDomain(BeyondReference):
    """The model has no meaning at these parameter values."""

"""The public Python names, which `symgrad/__init__.py` exports."""

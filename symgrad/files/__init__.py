"""Reading what people save, and writing atomically."""

"""Read closes from a database through SQLAlchemy, which is imported only when it is needed."""

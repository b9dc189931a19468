"""The one table reader, and the files that it reads."""

"""The time, memory and disk space that running a project takes."""

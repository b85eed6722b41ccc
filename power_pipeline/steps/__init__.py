"""What an asset or a command does in a project folder: it reads the store, calls the layers below, and writes back."""

from typing import Any

Metadata = dict[str, Any]
"""What a step has to say about its work."""

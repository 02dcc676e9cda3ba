"""Change stored prices by hand: imports and repairs. Each is one commit that `undo` takes back."""

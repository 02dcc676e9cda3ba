"""From changes of regime and troubles to messages that arrive."""

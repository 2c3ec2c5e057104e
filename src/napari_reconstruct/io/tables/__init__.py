"""Tables, and what they can hold."""

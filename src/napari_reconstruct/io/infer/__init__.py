"""All that is guessed where a file is silent. It takes arrays, names and tables, and knows no reader."""

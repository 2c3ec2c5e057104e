"""Run the tests of every release against the working tree, as far as they use only public names."""

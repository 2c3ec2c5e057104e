"""The reconstruction methods: direct ones, and MRI's part of the iterative ones."""

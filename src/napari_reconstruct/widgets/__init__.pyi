from ._offers import show_demo as show_demo

from ._next_steps import show_demo as show_demo

from ._demo import show_demo as show_demo
